import { RESUME_KEY } from '../database/engine';
import { IS_OWN_TABLE } from '../dialects/postgres/sql';
import type { Database } from '../history/database';
import { foreignKeyFacts, indexFacts } from './postgres-keys';
import { TRAITS } from './postgres-traits';
import type { SchemaObject } from './schema';

const notFromExtension = (oid: string): string =>
  `NOT EXISTS (SELECT FROM pg_depend WHERE objid = ${oid} AND deptype IN ('e', 'i'))`;
const RELATION_KIND = `CASE relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized view' WHEN 'S' THEN 'sequence'
  WHEN 'f' THEN 'foreign table' ELSE 'table' END`;
const labelsOf = (types: string): string =>
  `(SELECT array_agg(enumlabel::text ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid IN (${types}))`;
// Whether something depends on a column, or on its type, in a way that keeps the type from being replaced. Indexes,
// keys and the column's own default do not count, since they can be made again for the new type.
const IS_RELIED_ON = `(
  EXISTS (SELECT FROM pg_depend d WHERE refclassid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum
             AND classid <> 'pg_class'::regclass AND objid IS DISTINCT FROM pg_attrdef.oid
             AND NOT EXISTS (SELECT FROM pg_constraint WHERE oid = d.objid AND contype IN ('p', 'u', 'f', 'n')))
  OR EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_type'::regclass AND refobjid IN (atttypid, t.typelem)
                AND deptype = 'n' AND classid NOT IN ('pg_class'::regclass, 'pg_attrdef'::regclass)))`;
/**
 * Kinds of object that are compared by name alone. They are listed because one that is left over would make the
 * migration that creates it fail when the database is rebuilt.
 */
const NAMED = [
  ['schema', 'space', 'nspname'],
  ['extension', 'pg_extension', 'extname'],
  ['publication', 'pg_publication', 'pubname'],
  ['server', 'pg_foreign_server', 'srvname'],
].map(([kind, from, name]) => `SELECT '${kind}', quote_ident(${name}), '', NULL, '${kind}', NULL, NULL FROM ${from}`);
const NAMED_IN_SCHEMA = [
  ['collation', 'pg_collation', 'coll'],
  ['text search configuration', 'pg_ts_config', 'cfg'],
  ['text search dictionary', 'pg_ts_dict', 'dict'],
].map(
  ([kind, from, prefix]) => `SELECT '${kind}', format('%I.%I', nspname, ${prefix}name), '', NULL, '${kind}', NULL, NULL
     FROM ${from} o JOIN space ON space.oid = ${prefix}namespace WHERE ${notFromExtension('o.oid')}`,
);

/** @param only is the one schema to read. */
export const postgresCatalog = ({ engine: { main, tables } }: Database, only?: string): Promise<SchemaObject[]> =>
  main.query<SchemaObject>(`
    -- The planner takes this for a heavy query, and would spend ten times as long compiling it as running it.
    SET LOCAL jit = off;
    WITH space AS (
      SELECT oid, nspname FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
        ${only === undefined ? '' : `AND nspname = ${tables.literal(only)}`}
    ), relation AS (
      SELECT oid, oid::regclass::text AS name, relname::text, relkind, ${RELATION_KIND} AS kind,
             (SELECT string_agg(option, ' ' ORDER BY option) FROM unnest(reloptions) option WHERE relkind = 'v') AS options
        FROM pg_class
       WHERE relnamespace IN (SELECT oid FROM space) AND relkind IN ('r', 'p', 'v', 'm', 'S', 'f')
         AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = pg_class.oid
                            AND (deptype = 'e' OR (relkind = 'S' AND deptype IN ('a', 'i'))))
         AND NOT EXISTS (SELECT FROM pg_namespace n WHERE n.oid = relnamespace AND (
               relname = '${RESUME_KEY}' OR ${IS_OWN_TABLE}
               OR '"' || replace(nspname, '"', '""') || '"."' || replace(relname, '"', '""') || '"' = ${tables.literal(tables.history)}))
    ), routine AS (
      SELECT oid FROM pg_proc p WHERE pronamespace IN (SELECT oid FROM space) AND ${notFromExtension('p.oid')}
    ), whole (kind, name, definition, id, word, bare, labels) AS (
      SELECT kind, name, CASE WHEN relkind IN ('v', 'm') THEN concat_ws(' ', pg_get_viewdef(oid), options) ELSE '' END,
             oid, kind, relname, NULL::text[] FROM relation
      UNION ALL ${[...NAMED, ...NAMED_IN_SCHEMA].join(' UNION ALL ')}
      UNION ALL
      SELECT 'event trigger', quote_ident(evtname), concat_ws(' ', evtevent, evtfoid::regproc, evttags, evtenabled), NULL, 'event trigger', NULL, NULL
        FROM pg_event_trigger e WHERE ${notFromExtension('e.oid')}
      UNION ALL
      SELECT CASE typtype WHEN 'e' THEN 'enum type' ELSE 'type' END, t.oid::regtype::text,
             COALESCE((SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid),
                      (SELECT string_agg(pg_get_constraintdef(oid), ' ' ORDER BY conname) FROM pg_constraint WHERE contypid = t.oid), ''),
             t.oid, 'type', typname, ${labelsOf('t.oid')}
        FROM pg_type t WHERE typnamespace IN (SELECT oid FROM space) AND ${notFromExtension('t.oid')}
      UNION ALL
      SELECT 'function', p.oid::regprocedure::text, CASE WHEN prokind = 'a' THEN '' ELSE pg_get_functiondef(p.oid) END, NULL, 'routine', NULL, NULL
        FROM pg_proc p JOIN routine USING (oid)
    ), part (kind, name, parent, definition, bare, index, foreign_key, comment) AS (
      SELECT 'index', indexrelid::regclass::text, r.name, pg_get_indexdef(indexrelid) || CASE WHEN indisvalid THEN '' ELSE ' INVALID' END,
             (SELECT relname::text FROM pg_class WHERE oid = indexrelid), ${indexFacts('pg_index.indexrelid')}, NULL::json,
             obj_description(indexrelid, 'pg_class')
        FROM pg_index JOIN relation r ON r.oid = indrelid
       WHERE NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = indexrelid AND contype IN ('p', 'u', 'x'))
      UNION ALL
      SELECT 'constraint', quote_ident(conname), r.name, pg_get_constraintdef(c.oid), conname,
             CASE WHEN contype IN ('p', 'u') THEN ${indexFacts('conindid')} END, CASE contype WHEN 'f' THEN ${foreignKeyFacts} END,
             obj_description(c.oid, 'pg_constraint')
        FROM pg_constraint c JOIN relation r ON r.oid = conrelid WHERE contype NOT IN ('n', 't')
      UNION ALL
      SELECT 'trigger', quote_ident(tgname), r.name, pg_get_triggerdef(t.oid) || CASE tgenabled WHEN 'D' THEN ' DISABLED' ELSE '' END,
             tgname, NULL, NULL, NULL
        FROM pg_trigger t JOIN relation r ON r.oid = tgrelid WHERE NOT tgisinternal
    )
    SELECT kind, name, NULL AS parent, definition, id, bare, labels AS values, NULL::json AS column,
           format('DROP %s IF EXISTS %s CASCADE', word, name) AS drop_sql, traits,
           CASE word WHEN 'type' THEN (SELECT nspname::text FROM pg_type t JOIN space ON space.oid = typnamespace
                                        WHERE t.oid = id AND NOT pg_type_is_visible(id))
                ELSE (SELECT nspname::text FROM pg_class c JOIN space ON space.oid = relnamespace
                       WHERE c.oid = id AND NOT pg_table_is_visible(id)) END AS schema,
           CASE kind WHEN 'table' THEN obj_description(id, 'pg_class') END AS comment, NULL::json AS index, NULL::json AS "foreignKey"
      FROM whole LEFT JOIN (${TRAITS}) described USING (kind, name)
    UNION ALL
    SELECT kind, name, parent, definition, NULL, bare, NULL, NULL, NULL,
           CASE WHEN kind = 'constraint' AND definition !~ ' NOT ENFORCED$' THEN json_build_object('enforcement', '') END,
           NULL, comment, index, foreign_key FROM part
    UNION ALL
    SELECT 'column', quote_ident(attname), r.name,
           concat_ws(' ', format_type(atttypid, atttypmod), CASE WHEN attnotnull THEN 'NOT NULL' END,
                     'DEFAULT ' || NULLIF(default_expression, ''), CASE attgenerated WHEN 's' THEN 'STORED' WHEN 'v' THEN 'VIRTUAL' END,
                     CASE attidentity WHEN 'a' THEN 'ALWAYS AS IDENTITY' WHEN 'd' THEN 'IDENTITY' END,
                     (SELECT 'COLLATE ' || collname FROM pg_collation c WHERE c.oid = attcollation AND collname <> 'default')),
           NULL, attname, CASE WHEN typcategory IN ('E', 'A') THEN ${labelsOf('atttypid, typelem')} END,
           json_build_object('type', format_type(atttypid, NULL), 'isNullable', NOT attnotnull,
                             'hasDefault', default_expression <> '' OR attidentity <> '', 'isGenerated', attgenerated <> '',
                             'defaultExpression', NULLIF(default_expression, ''),
                             'collation', (SELECT quote_ident(collname) FROM pg_collation c WHERE c.oid = attcollation),
                             'declaredType', format_type(atttypid, atttypmod), 'position', attnum, 'counter', counter,
                             'isReliedOn', CASE WHEN typcategory IN ('E', 'A') THEN ${IS_RELIED_ON} END,
                             'enumType', (SELECT e.oid::regtype::text FROM pg_type e WHERE e.oid IN (atttypid, t.typelem) AND e.typtype = 'e'),
                             'defaultSql', CASE WHEN counter IS NULL THEN NULLIF(default_expression, '') END,
                             'ownCollation', (SELECT quote_ident(collname) FROM pg_collation c
                                               WHERE c.oid = attcollation AND attcollation <> t.typcollation)),
           NULL, NULL, NULL, col_description(attrelid, attnum), NULL, NULL
      FROM pg_attribute JOIN relation r ON r.oid = attrelid JOIN pg_type t ON t.oid = atttypid
      LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum,
           -- A default of NULL is no default, and a constant keeps the cast of whichever type the column had.
           regexp_replace(COALESCE(pg_get_expr(adbin, adrelid), ''), '^NULL::[^:]*$|^(''[^'']*'')::[a-z ]+$', E'\\\\1') AS default_expression,
           LATERAL (SELECT CASE WHEN attidentity <> '' THEN 'identity' WHEN default_expression !~ '^nextval' THEN NULL
                                WHEN pg_get_serial_sequence(r.name, attname) IS NOT NULL THEN 'serial' END) own (counter)
     WHERE attnum > 0 AND NOT attisdropped AND relkind <> 'S'`);
