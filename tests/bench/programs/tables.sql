-- Fills, indexes, joins and thins out a database in memory. The caller sets the parameter :scale.
CREATE TABLE item(id INTEGER PRIMARY KEY, kind INTEGER, name TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < :scale * 20000)
INSERT INTO item SELECT i, i * 7919 % 1000, printf('%d-%.*c', i * 104729 % 99991, i % 150, 'x') FROM n;
CREATE INDEX by_name ON item(name);
SELECT count(*), sum(length(names)) FROM (SELECT group_concat(upper(name)) AS names FROM item GROUP BY kind);
UPDATE item SET name = replace(name, 'xx', 'yyy') WHERE id % 3 = 0;
DELETE FROM item WHERE kind % 4 = 0;
SELECT count(*) FROM item AS a JOIN item AS b ON a.name = b.name;
