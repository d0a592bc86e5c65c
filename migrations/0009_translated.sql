-- On an original's latest version: the types of its translations that have one too, or null for none.
ALTER TABLE heads ADD translated integer[];

UPDATE heads h SET translated = live.types
FROM (SELECT original, array_agg(type ORDER BY type) AS types FROM heads
      WHERE line = 0 AND original IS NOT NULL GROUP BY original) live
WHERE h.resource = live.original AND h.line = 0;
