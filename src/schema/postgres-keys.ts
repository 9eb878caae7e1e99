// SQL for the `index` and the `foreignKey` of PostgreSQL's objects.

/** The value of `pg_index.indoption` for a plain DESC column: the bit for DESC, and the bit for NULLS FIRST. */
const DESCENDING = 3;

/** @param oid is SQL for the index's oid. */
export const indexFacts = (oid: string): string => `(
  SELECT json_build_object(
           'role', CASE WHEN i.indisprimary THEN 'primary' WHEN i.indisunique THEN 'unique' ELSE 'plain' END,
           'body', body, 'method', NULLIF(amname, 'btree'), 'where', condition,
           'columns', (SELECT COALESCE(json_agg(attname ORDER BY attnum), '[]') FROM pg_attribute
                        WHERE attrelid = i.indrelid AND attnum > 0 AND (attnum = ANY (i.indkey) OR attnum IN (
                              SELECT refobjsubid FROM pg_depend
                               WHERE classid = 'pg_class'::regclass AND objid = i.indexrelid AND refobjid = i.indrelid))),
           'fields', CASE WHEN body = concat(amname, ' (', spelling, ')', ' WHERE ' || condition) THEN fields END)
    FROM pg_index i JOIN pg_class built ON built.oid = i.indexrelid JOIN pg_am am ON am.oid = built.relam,
         pg_get_expr(i.indpred, i.indrelid) AS condition, pg_get_indexdef(i.indexrelid) AS statement,
         substr(statement, strpos(statement, ' USING ' || amname || ' (') + 7) AS body,
         LATERAL (SELECT string_agg(concat_ws(' ', quote_ident(attname), direction), ', ' ORDER BY place),
                         json_agg(json_build_object('name', attname, 'order', direction) ORDER BY place)
                    FROM unnest(i.indkey::int2[], i.indoption::int2[]) WITH ORDINALITY AS field (number, option, place)
                    JOIN pg_attribute ON attrelid = i.indrelid AND attnum = number,
                         LATERAL (SELECT CASE option WHEN ${DESCENDING} THEN 'DESC' END) sorting (direction)) listed (spelling, fields)
   WHERE i.indexrelid = ${oid})`;

const namesOf = (table: string, numbers: string): string =>
  `(SELECT json_agg(attname ORDER BY array_position(${numbers}, attnum)) FROM pg_attribute
     WHERE attrelid = ${table} AND attnum = ANY (${numbers}))`;
const actionOf = (letter: string): string =>
  `CASE ${letter} WHEN 'r' THEN 'RESTRICT' WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' ELSE 'NO ACTION' END`;

/** SQL for a foreign key's facts. It must be used in a query that selects from pg_constraint. */
export const foreignKeyFacts = `json_build_object(
  'columns', ${namesOf('conrelid', 'conkey')}, 'table', confrelid::regclass::text, 'references', ${namesOf('confrelid', 'confkey')},
  'onDelete', ${actionOf('confdeltype')}, 'onUpdate', ${actionOf('confupdtype')},
  'deferral', CASE WHEN condeferred THEN 'DEFERRABLE INITIALLY DEFERRED' WHEN condeferrable THEN 'DEFERRABLE INITIALLY IMMEDIATE' END)`;
