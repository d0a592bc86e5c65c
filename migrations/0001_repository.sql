-- The revision repository. `events`, `revisions` and `contents` are the record; `heads`,
-- `publications` and `mentions` are kept from them so that reads are lookups.

CREATE TABLE types (
    key    integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name   text NOT NULL UNIQUE,
    former text[] NOT NULL DEFAULT '{}'
);

CREATE TABLE branches (
    key         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name        text NOT NULL UNIQUE,
    description text,
    state       text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'merged', 'published', 'abandoned')),
    author      text NOT NULL,
    created_at  timestamptz NOT NULL,
    closed_at   timestamptz
);

-- Writers lock this row. Having one column each, there cannot be two latest versions or working copies.
CREATE TABLE resources (
    key             bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    type            integer NOT NULL,
    id              text COLLATE "C" NOT NULL,
    latest          integer,
    tip             integer,
    last_published  integer,
    deleted         boolean NOT NULL DEFAULT false,
    has_erasures    boolean NOT NULL DEFAULT false,
    revision_count  integer NOT NULL DEFAULT 0,
    version_count   integer NOT NULL DEFAULT 0,
    live_changed_at timestamptz,
    UNIQUE (id, type)
) WITH (fillfactor = 80);

-- A revision id is stored as the 32 bits of its hex digits.
CREATE TABLE revisions (
    resource      bigint NOT NULL,
    id            integer NOT NULL,
    number        integer NOT NULL,
    parent        integer,
    merged_parent integer,
    branch        integer,
    version       integer,
    prior_version integer NOT NULL,
    next_version  integer,
    erased        boolean NOT NULL,
    created_at    timestamptz NOT NULL,
    published_at  timestamptz,
    author        text NOT NULL,
    summary       text,
    PRIMARY KEY (resource, id)
);
CREATE UNIQUE INDEX revisions_by_number ON revisions (resource, number);
CREATE UNIQUE INDEX revisions_by_version ON revisions (resource, version) WHERE version IS NOT NULL;
CREATE INDEX revisions_by_parent ON revisions (resource, parent) WHERE parent IS NOT NULL;
CREATE INDEX revisions_by_merged_parent ON revisions (resource, merged_parent) WHERE merged_parent IS NOT NULL;

-- `attributes` is text because jsonb would reorder keys and respell numbers.
-- `refs` maps a field to its members: [{"k": resource, "t": type, "i": id, "r": revision}].
CREATE TABLE contents (
    resource   bigint NOT NULL,
    revision   integer NOT NULL,
    refs       jsonb NOT NULL,
    attributes text NOT NULL,
    PRIMARY KEY (resource, revision)
);
DO $$ BEGIN
    ALTER TABLE contents ALTER attributes SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN NULL;
END $$;

-- The narrow rows that lists scan. `line` is 0 for the latest version, -1 for the working copy, else a
-- branch. `brief` holds the attributes with long values cut, and names those under "+cut".
CREATE TABLE heads (
    resource bigint NOT NULL,
    type     integer NOT NULL,
    line     integer NOT NULL,
    revision integer NOT NULL,
    removed  boolean NOT NULL,
    brief    jsonb NOT NULL,
    PRIMARY KEY (resource, line)
);
CREATE INDEX heads_by_type ON heads (type, resource, line);
CREATE INDEX heads_by_branch ON heads (line, resource) WHERE line > 0;

-- When each version was live: from `since`, up to but not at `until`.
CREATE TABLE publications (
    resource bigint NOT NULL,
    type     integer NOT NULL,
    revision integer NOT NULL,
    since    timestamptz NOT NULL,
    until    timestamptz NOT NULL,
    brief    jsonb NOT NULL,
    CHECK (since <= until)
);
CREATE INDEX publications_by_resource ON publications (resource, until, since);
CREATE INDEX publications_by_type ON publications (type, resource, until, since);

-- A row for each target that any revision of a resource refers to. It finds the candidates for
-- inverse relationships and filters in any view, without growing with the number of revisions.
CREATE TABLE mentions (
    target   bigint NOT NULL,
    field    text COLLATE "C" NOT NULL,
    resource bigint NOT NULL,
    PRIMARY KEY (target, field, resource)
);
CREATE INDEX mentions_by_resource ON mentions (resource, field, target);

CREATE TABLE events (
    position bigint PRIMARY KEY,
    resource bigint,
    at       timestamptz NOT NULL,
    revision integer,
    branch   integer,
    aside    boolean NOT NULL,
    public   boolean NOT NULL,
    kind     text NOT NULL,
    author   text NOT NULL
);
CREATE INDEX events_by_resource ON events (resource, at);
CREATE INDEX events_by_branch ON events (branch, position) WHERE branch IS NOT NULL;

-- Every write updates this row last. That numbers events in commit order, and moves the stamps that
-- caches and replicas are checked against.
CREATE TABLE clock (
    single       boolean PRIMARY KEY DEFAULT true CHECK (single),
    position     bigint NOT NULL,
    any_stamp    bigint NOT NULL,
    public_stamp bigint NOT NULL,
    purge_stamp  bigint NOT NULL
);
INSERT INTO clock VALUES (true, 0, 0, 0, 0);

-- Mixing in the time keeps a stamp from being reused after a restore or a failover.
CREATE FUNCTION next_stamp(stamp bigint) RETURNS bigint LANGUAGE sql VOLATILE
RETURN greatest(stamp + 1, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint);

CREATE TABLE tokens (
    key         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name        text NOT NULL,
    secret_hash bytea NOT NULL UNIQUE,
    role        text NOT NULL,
    types       integer[],
    branch      integer REFERENCES branches,
    resource    bigint REFERENCES resources,
    created_at  timestamptz NOT NULL DEFAULT now(),
    expires_at  timestamptz,
    revoked_at  timestamptz
);
CREATE UNIQUE INDEX tokens_by_name ON tokens (name) WHERE revoked_at IS NULL;

CREATE TABLE schedules (
    key      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id       text NOT NULL UNIQUE,
    at       timestamptz NOT NULL,
    action   text NOT NULL CHECK (action IN ('publish', 'unpublish')),
    branch   integer REFERENCES branches,
    resource bigint REFERENCES resources,
    revision integer,
    -- The log position when the schedule was approved.
    approved bigint NOT NULL,
    -- The types that it touches, which bound the tokens that may see it.
    types    integer[] NOT NULL,
    state    text NOT NULL DEFAULT 'pending' CHECK (state IN ('pending', 'done', 'failed')),
    error    jsonb,
    author   text NOT NULL,
    ran_at   timestamptz,
    CHECK ((branch IS NULL) <> (resource IS NULL))
);
CREATE INDEX schedules_due ON schedules (at) WHERE state = 'pending';

CREATE TABLE webhook_cursors (
    name      text PRIMARY KEY,
    position  bigint NOT NULL,
    failures  integer NOT NULL DEFAULT 0,
    -- Until then a server holds the hook, or it is backing off.
    idle_till timestamptz NOT NULL DEFAULT now(),
    lease     bigint NOT NULL DEFAULT 0
);

-- A stored value in the form that queries compare. A value of another kind gives NULL, never an error.
CREATE FUNCTION as_string(value jsonb) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'string' THEN value #>> '{}' END;

CREATE FUNCTION as_number(value jsonb) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'number' THEN value::numeric END;

CREATE FUNCTION as_integer(value jsonb) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'number' THEN CASE WHEN scale(value::numeric) = 0 THEN value::numeric END END;

CREATE FUNCTION as_boolean(value jsonb) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'boolean' THEN value::boolean::integer END;

CREATE FUNCTION as_date(value jsonb) RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    day text COLLATE "C" := value #>> '{}';
BEGIN
    IF day ~ '^[0-9]{4}-(0[1-9]|1[0-2])-[0-9]{2}$' AND day >= '0001' THEN
        IF extract(day FROM make_date(left(day, 4)::int, substr(day, 6, 2)::int, 1) + (right(day, 2)::int - 1))
           = right(day, 2)::int THEN
            RETURN day;
        END IF;
    END IF;
    RETURN NULL;
END $$;

-- Unix seconds, by arithmetic: a cast would refuse some offsets that RFC 3339 allows.
CREATE FUNCTION as_datetime(value jsonb) RETURNS numeric LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    at text COLLATE "C" := upper((value #>> '{}') COLLATE "C");
    zone text;
BEGIN
    IF length(at) <= 64
       AND at ~ '^.{10}T(?:[01][0-9]|2[0-3]):[0-5][0-9]:(?:[0-5][0-9]|60)(?:\.[0-9]+)?(?:Z|[+-](?:[01][0-9]|2[0-3]):[0-5][0-9])$'
       AND stemma.as_date(to_jsonb(left(at, 10))) IS NOT NULL THEN
        IF right(at, 1) = 'Z' THEN at := left(at, -1) || '+00:00'; END IF;
        zone := right(at, 6);
        RETURN (left(at, 10)::date - date '1970-01-01') * 86400::numeric
            + substr(at, 12, 2)::int * 3600 + substr(at, 15, 2)::int * 60
            + trunc(substr(left(at, -6), 18)::numeric, 6)
            - (left(zone, 1) || '60')::int * (substr(zone, 2, 2)::int * 60 + right(zone, 2)::int);
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION revision_text(id integer) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN lpad(to_hex(id), 8, '0');

CREATE FUNCTION instant_text(at timestamptz) RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN regexp_replace(to_char(at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US'), '(\.000000|000)$', '') || 'Z';
