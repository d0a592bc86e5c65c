ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
COPY Cargo.toml Cargo.lock ./
# The dependencies get a layer of their own, so that a change to Stemma does not rebuild them.
RUN mkdir src && echo 'fn main() {}' > src/main.rs && cargo build --release --locked
COPY config config
COPY migrations migrations
COPY src src
RUN touch src/main.rs && cargo build --release --locked

FROM ${RUNTIME_IMAGE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl git \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin stemma
COPY --from=build /build/target/release/stemma /usr/local/bin/stemma
# Without --config, Stemma reads stemma.toml from here, or else uses the example types.
WORKDIR /etc/stemma
USER 10001
ENV STEMMA_LISTEN=0.0.0.0:8080 STEMMA_IN_IMAGE=1
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD curl -fsS --noproxy '*' "http://127.0.0.1:${STEMMA_LISTEN##*:}/health" || exit 1
ENTRYPOINT ["stemma"]
CMD ["serve"]
