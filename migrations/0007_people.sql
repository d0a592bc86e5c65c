-- A local account has an e-mail address, in lower case. One from a provider has an issuer and a subject instead. No row is
-- ever deleted, so no identity is reused.
CREATE TABLE people (
    key             bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id              text NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    email           text UNIQUE,
    issuer          text,
    subject         text,
    name            text NOT NULL,
    role            text NOT NULL,
    types           integer[],
    password_hash   text,
    invitation_hash bytea UNIQUE,
    invited_until   timestamptz,
    is_disabled     boolean NOT NULL DEFAULT false,
    created_at      timestamptz NOT NULL DEFAULT now(),
    UNIQUE (issuer, subject)
);

CREATE TABLE sessions (
    secret_hash bytea PRIMARY KEY,
    person      bigint NOT NULL REFERENCES people,
    expires_at  timestamptz NOT NULL
);
CREATE INDEX sessions_by_person ON sessions (person);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

-- Sign-ins that have failed or are under way, by the hash of an account's or a client's address.
CREATE TABLE sign_in_attempts (
    bucket     bytea PRIMARY KEY,
    count      integer NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX sign_in_attempts_by_expiry ON sign_in_attempts (expires_at);

-- It moves when a secret stops working or its rights change. Servers then look their callers up again.
ALTER TABLE clock ADD access_stamp bigint NOT NULL DEFAULT 0;

ALTER TABLE tokens ADD maker bigint REFERENCES people;
ALTER TABLE revisions ADD writer bigint;

-- A review is of one revision, or of a branch with the digest `branch_tag`. `is_independent` says that a person who wrote
-- none of it has approved it.
CREATE TABLE reviews (
    key            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id             text NOT NULL UNIQUE,
    resource       bigint REFERENCES resources,
    revision       integer,
    branch         integer REFERENCES branches,
    branch_tag     text,
    types          integer[] NOT NULL,
    state          text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'approved', 'declined')),
    is_independent boolean NOT NULL DEFAULT false,
    note           text,
    reply          text,
    author         text NOT NULL,
    reviewer       text,
    created_at     timestamptz NOT NULL DEFAULT now(),
    decided_at     timestamptz,
    CHECK ((branch IS NULL) <> (resource IS NULL))
);
CREATE INDEX reviews_by_revision ON reviews (resource, revision);
CREATE INDEX reviews_by_branch ON reviews (branch);
