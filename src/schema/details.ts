// Further properties of schema objects that someone can change by hand, such as a table's storage options. `drift` and
// `squash` compare them. `rehearse` and `check` have no use for them, so the snapshot leaves them out.
import type { Connection } from '../database/connection';
import type { Engine } from '../database/engine';
import { describe, type Described, words } from './mysql-rows';
import type { SchemaObject } from './schema';

/** The name of the trait that lists a table's triggers, one on each line, in the order in which they fire. */
export const TRIGGER_ORDER = 'order of triggers';

export interface Detail extends Pick<SchemaObject, 'kind' | 'name' | 'parent'> {
  trait: string;
  value: string | null;
}

/** @param only is the one schema to read. */
export function postgresDetails({ main, tables }: Engine, only?: string): Promise<Detail[]> {
  const inScope =
    only === undefined ? "nspname !~ '^pg_' AND nspname <> 'information_schema'" : `nspname = ${tables.literal(only)}`;
  return main.query<Detail>(`
    WITH relation AS (
      SELECT c.*, c.oid::regclass::text AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE ${inScope}
    )
    SELECT CASE relkind WHEN 'm' THEN 'materialized view' ELSE 'table' END AS kind, name, NULL AS parent, trait, value
      FROM relation r, LATERAL (
        VALUES ('logging', relpersistence::text),
               ('list of storage options', (SELECT string_agg(option, ' ' ORDER BY option) FROM unnest(reloptions) option)),
               ('partition key', CASE relkind WHEN 'p' THEN pg_get_partkeydef(r.oid) END),
               ('place as a partition', (SELECT inhparent::regclass || ' ' || pg_get_expr(relpartbound, r.oid) FROM pg_inherits
                                          WHERE inhrelid = r.oid AND relispartition)),
               ('foreign key check that is switched off', (SELECT min('') FROM pg_trigger WHERE tgrelid = r.oid AND tgisinternal AND tgenabled = 'D'))
        UNION ALL SELECT 'rule ' || rulename, pg_get_ruledef(oid) || ev_enabled::text FROM pg_rewrite WHERE ev_class = r.oid AND rulename <> '_RETURN'
        UNION ALL SELECT 'statistics object ' || stxname, pg_get_statisticsobjdef(oid) FROM pg_statistic_ext WHERE stxrelid = r.oid
      ) detail (trait, value)
     WHERE relkind IN ('r', 'p', 'm')
    UNION ALL
    SELECT CASE WHEN attname IS NULL THEN 'sequence' ELSE 'column' END, COALESCE(quote_ident(attname), name), attrelid::regclass::text,
           'steps or bounds', concat_ws(' ', seqtypid::regtype, seqincrement, seqmin, seqmax, seqcache, seqcycle)
      FROM relation r JOIN pg_sequence ON seqrelid = r.oid
      LEFT JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = r.oid AND deptype IN ('a', 'i')
      LEFT JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    UNION ALL
    SELECT 'trigger', quote_ident(tgname), name, 'firing on replicas', tgenabled::text FROM relation r JOIN pg_trigger ON tgrelid = r.oid`);
}

export async function mysqlDetails({ main, tables }: Engine): Promise<Detail[]> {
  const list = (view: string, owner: string, order = ''): Promise<Described[]> =>
    describe(main, `information_schema.${view} WHERE ${owner}_schema = DATABASE() ${order}`);
  const details: Detail[] = [];
  const add = (kind: string, name: string | undefined, trait: string, value: string | undefined): void =>
    void details.push({ kind, name: name!, parent: null, trait, value: value ?? null });

  const triggers = await list('triggers', 'trigger', 'ORDER BY action_timing, event_manipulation, action_order');
  for (const { table_name: name, table_type: type, create_options: options = '' } of await list('tables', 'table')) {
    add('table', name, 'options', words(type, options.replace('partitioned', '').trim().toLowerCase()));
    const own = triggers.filter((row) => row.event_object_table === name);
    add(
      'table',
      name,
      TRIGGER_ORDER,
      own.map((row) => words(row.action_timing, row.event_manipulation, row.trigger_name)).join('\n'),
    );
    if (type !== 'SEQUENCE') continue;
    const steps = "CONCAT_WS(' ', increment, minimum_value, maximum_value, cache_size, cycle_option)";
    add(
      'table',
      name,
      'steps or bounds',
      (await main.query<Described>(`SELECT ${steps} AS steps FROM ${tables.identifier(name!)}`))[0]?.steps,
    );
  }
  const parameters = await list('parameters', 'specific', 'ORDER BY ordinal_position');
  for (const { routine_name: name, routine_type: type = '', ...row } of await list('routines', 'routine')) {
    const own = parameters.filter((each) => each.specific_name === name && each.routine_type === type);
    add(type.toLowerCase(), name, "parameters' names", own.map((each) => each.parameter_name).join());
    add(
      type.toLowerCase(),
      name,
      'characteristics',
      words(row.is_deterministic, row.sql_data_access, row.routine_comment),
    );
  }
  for (const { name, own_start } of await mysqlEvents(main)) add('event', name, 'time of day', own_start ?? '');
  return details;
}

/**
 * Lists MySQL's events, with `own_start` set for those that were given a start time. An event without a STARTS clause
 * starts when it is created or altered, so it is recognised by comparing those times. They may be in different time
 * zones, so only their minutes and seconds are compared.
 */
export function mysqlEvents(connection: Connection): Promise<Described[]> {
  const [starts, ...made] = ['starts', 'created', 'last_altered'].map((column) => `DATE_FORMAT(${column}, '%i:%s')`);
  return describe(
    connection,
    `(SELECT event_name AS name, sql_mode, IF(${starts} IN (${made.join()}), NULL, DATE_FORMAT(starts, '%T')) AS own_start
        FROM information_schema.events WHERE event_schema = DATABASE()) events ORDER BY CAST(name AS BINARY)`,
  );
}
