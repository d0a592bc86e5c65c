-- When each resource was first published. Nulls sort last in both directions, so each has an index.
ALTER TABLE resources ADD first_published_at timestamptz;
UPDATE resources SET first_published_at = first.at
FROM (SELECT resource, min(at) AS at FROM events WHERE kind = 'publish' GROUP BY resource) first
WHERE key = first.resource;
CREATE INDEX resources_oldest_first
ON resources (type, extract(epoch FROM first_published_at AT TIME ZONE 'UTC') ASC NULLS LAST, key);
CREATE INDEX resources_newest_first
ON resources (type, extract(epoch FROM first_published_at AT TIME ZONE 'UTC') DESC NULLS LAST, key);

-- The words of each revision that a view can show. `recipe` stands for the type and the configuration that they were
-- read by. Every head is current, and only current rows are in the word index.
CREATE TABLE search_vectors (
    resource   bigint NOT NULL,
    recipe     bigint NOT NULL,
    revision   integer NOT NULL,
    is_current boolean NOT NULL,
    vector     tsvector NOT NULL,
    PRIMARY KEY (resource, revision, recipe)
);
CREATE INDEX search_vectors_current ON search_vectors (resource) WHERE is_current;
-- Every search reads the whole list of pending entries, so that is kept short.
CREATE INDEX search_vectors_by_word ON search_vectors USING gin (vector) WITH (gin_pending_list_limit = 1024)
WHERE is_current;

-- How far the background work has come: through the resources up to a key, until that is NULL; then through the log.
CREATE TABLE search_progress (
    recipe     bigint PRIMARY KEY,
    scanned_to bigint,
    position   bigint NOT NULL
);

-- Some bytes, in `blob_chunks` if `store` is empty, and else in that bucket. A blob that belongs to no file or style
-- has `kept_until`, and is deleted after it.
CREATE TABLE blobs (
    id         uuid PRIMARY KEY,
    store      text NOT NULL,
    kept_until timestamptz
);
CREATE INDEX blobs_unowned ON blobs (kept_until) WHERE kept_until IS NOT NULL;

-- Each chunk but the last has 256 KiB.
CREATE TABLE blob_chunks (
    blob   uuid NOT NULL,
    number integer NOT NULL,
    bytes  bytea NOT NULL,
    PRIMARY KEY (blob, number)
);
ALTER TABLE blob_chunks ALTER bytes SET STORAGE EXTERNAL;

CREATE TABLE files (
    sha256       bytea PRIMARY KEY,
    blob         uuid NOT NULL UNIQUE REFERENCES blobs,
    size         bigint NOT NULL,
    media_type   text NOT NULL,
    width        integer,
    height       integer,
    has_location boolean NOT NULL
);

-- A picture in a style. `variant` names the style's settings and the focal point.
CREATE TABLE file_styles (
    sha256  bytea NOT NULL REFERENCES files,
    variant text NOT NULL,
    blob    uuid NOT NULL UNIQUE REFERENCES blobs,
    size    bigint NOT NULL,
    PRIMARY KEY (sha256, variant)
);

-- A row for each file that a revision holds. It decides who may download the file, and keeps its bytes.
CREATE TABLE file_uses (
    sha256   bytea NOT NULL REFERENCES files,
    resource bigint NOT NULL,
    revision integer NOT NULL,
    field    text NOT NULL,
    filename text NOT NULL,
    focus    text NOT NULL
);
CREATE INDEX file_uses_by_file ON file_uses (sha256, resource);
CREATE INDEX file_uses_by_revision ON file_uses (resource, revision);

-- `stripped` is the same picture without its location, for attributes that ask for that.
CREATE TABLE uploads (
    id         uuid PRIMARY KEY,
    maker      bigint NOT NULL,
    filename   text NOT NULL,
    sha256     bytea NOT NULL REFERENCES files,
    stripped   bytea REFERENCES files,
    is_used    boolean NOT NULL DEFAULT false,
    expires_at timestamptz NOT NULL
);
CREATE INDEX uploads_by_file ON uploads (sha256);
CREATE INDEX uploads_by_stripped ON uploads (stripped);
CREATE INDEX uploads_by_expiry ON uploads (expires_at);
