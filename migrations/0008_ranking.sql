-- The search index, in a form that finds the best matches without reading all. The servers fill it in the background.
DROP TABLE search_vectors;
DELETE FROM search_progress;

-- The words of each revision that a view can show. `recipe` stands for the type and the configuration that they were
-- read by. Every head is current, and a latest version is live too. Only current rows are in a word index.
--
-- `vector` decides what matches. `emphasis` decides the score: it has only what is repeated or weighty, so it mostly
-- fits in the row. `block` is the same for 4,096 neighbouring keys of originals.
CREATE TABLE search_vectors (
    resource   bigint NOT NULL,
    recipe     bigint NOT NULL,
    block      bigint NOT NULL,
    revision   integer NOT NULL,
    is_current boolean NOT NULL,
    is_live    boolean NOT NULL,
    emphasis   tsvector NOT NULL,
    vector     tsvector NOT NULL,
    PRIMARY KEY (resource, revision, recipe)
);
ALTER TABLE search_vectors ALTER emphasis SET STORAGE MAIN;
CREATE INDEX search_vectors_current ON search_vectors (resource) WHERE is_current;

-- Drafts have an index of their own, so that they cost a public search nothing. Every search reads the whole list of
-- pending entries, so that is kept short. A scan is led by the first column that it tests, so `vector` comes last.
CREATE INDEX search_vectors_live_words ON search_vectors USING gin (emphasis, (ARRAY[block]), vector)
WITH (gin_pending_list_limit = 1024) WHERE is_live;
CREATE INDEX search_vectors_draft_words ON search_vectors USING gin (emphasis, (ARRAY[block]), vector)
WITH (gin_pending_list_limit = 1024) WHERE is_current AND NOT is_live;
