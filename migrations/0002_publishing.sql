-- When the id of a wholly erased resource is used again, the new resource gets a row of its own, so that nothing
-- that led to the old one leads to it. The old row keeps its id in `former_id`, for the log.
ALTER TABLE resources ALTER id DROP NOT NULL, ADD former_id text COLLATE "C";
CREATE INDEX resources_replaced ON resources (key) WHERE id IS NULL;

-- Keys that all servers share. `cursors` encrypts the row numbers in page cursors.
CREATE TABLE secrets (
    name  text PRIMARY KEY,
    value bytea NOT NULL
);
INSERT INTO secrets VALUES ('cursors', sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())));

-- Text in the form that substring filters compare: composed, and in one case by the rules of its collation.
-- Going down and then up joins the letters that have two forms in either case, such as the Greek sigma.
CREATE FUNCTION fold_case(value text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF octet_length(value) = length(value) THEN
        RETURN upper(value COLLATE "C");
    END IF;
    RETURN replace(upper(lower(normalize(value, NFC))), U&'\00DF', 'SS');
END $$;
