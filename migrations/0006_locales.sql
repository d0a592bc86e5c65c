-- A translation is a row of `resources` with a history of its own. It has its original's id, and a type that is named
-- after the original's key and the locale, such as "3@de". So whatever asks for one type meets no translation.
ALTER TABLE resources ADD original bigint, ADD locale text;
CREATE INDEX resources_translating ON resources (original) WHERE original IS NOT NULL;

-- The rows that lists scan repeat both.
ALTER TABLE heads ADD original bigint, ADD locale text;
CREATE INDEX heads_translating ON heads (original, type, line) WHERE original IS NOT NULL;
CREATE INDEX heads_by_locale ON heads (type, locale, resource) WHERE locale IS NOT NULL AND original IS NULL;
ALTER TABLE publications ADD original bigint, ADD locale text;
CREATE INDEX publications_translating ON publications (original, type, until, since) WHERE original IS NOT NULL;

-- The locale of the resources that have none: the default one when a second was first configured.
CREATE TABLE first_locale (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    tag    text NOT NULL
);
