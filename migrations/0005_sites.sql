-- A site's path in the form that look-ups compare: decoded, composed, and without doubled or trailing slashes.
-- A longer one is no path. Escapes that are not UTF-8 stay as they are.
CREATE FUNCTION path_key(path text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    plain text COLLATE "C" := path;
BEGIN
    IF octet_length(plain) > 2000 THEN
        RETURN NULL;
    END IF;
    IF strpos(plain, '%') > 0 THEN
        BEGIN
            SELECT convert_from(string_agg(coalesce(decode(part[1], 'hex'), convert_to(part[2], 'UTF8')), '' ORDER BY n), 'UTF8')
            INTO plain FROM regexp_matches(plain, '%([0-9a-fA-F]{2})|([^%]+|%)', 'g') WITH ORDINALITY found (part, n);
        EXCEPTION WHEN character_not_in_repertoire THEN NULL;
        END;
    END IF;
    RETURN '/' || btrim(regexp_replace(normalize(plain, NFC), '//+', '/', 'g'), '/');
END $$;

-- What OAuth clients get for a token. One without a parent stands for the admin secret in the environment.
CREATE TABLE access_tokens (
    key         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    secret_hash bytea NOT NULL UNIQUE,
    parent      bigint REFERENCES tokens,
    role        text NOT NULL,
    types       integer[],
    expires_at  timestamptz NOT NULL
);
CREATE INDEX access_tokens_by_expiry ON access_tokens (expires_at);
