import { ignore } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { Engine } from '../../database/engine';
import type { Statement } from '../../sql/statement';
import { namesIn } from '../../sql/tokens';
import { digestOf } from './keys';

/** One piece of an object's definition, such as a column or an index. `owner` is the object's name. */
export interface Line {
  owner: string;
  text: string;
  /** A statement that names one of these may have made the line. */
  names: string[];
  /**
   * Set for an invalid index, which a failed concurrent build leaves behind. Such a line is left out of the digests.
   */
  dropSql?: string;
}

const SMALL_TABLE_ROWS = 1000;
const ROUTINE_WORDS = ['trigger', 'procedure', 'function', 'event'];
const TABLE_OPTIONS = ['engine', 'charset', 'character', 'collate', 'comment', 'row_format'];

/** The definitions of whatever has one of these names. */
export function readLines(engine: Engine, settings: Settings, names: string[]): Promise<Line[]> {
  if (names.length === 0) return Promise.resolve([]);
  return engine.hasTransactionalDdl ? postgresLines(engine, settings, names) : mysqlLines(engine, names);
}

// This reads the catalogs directly. The functions that print definitions wait for locks on the tables, and their output
// depends on the search path.
async function postgresLines({ main, tables }: Engine, settings: Settings, names: string[]): Promise<Line[]> {
  const named = `IN (${names.map((name) => tables.literal(name)).join()})`;
  // Other tenants have tables of the same names. Their schemas are left out, so that a change there cannot stop this
  // tenant's resume.
  const schemas = [settings.schema ?? '', settings.sharedSchema].map((name) => tables.literal(name)).join();
  const inReach = (column: string): string =>
    settings.isTenantSchema
      ? `${column} IN (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname IN (${schemas}) OR lower(nspname) ${named})`
      : 'true';
  const rows = await main.query<Omit<Line, 'names'> & { name: string | null }>(`
    WITH r AS (
      SELECT oid, relname::text AS owner, relnamespace, relkind FROM pg_catalog.pg_class
       WHERE relkind NOT IN ('i', 'I') AND ${inReach('relnamespace')} AND (lower(relname) ${named} OR oid IN (
             SELECT indrelid FROM pg_catalog.pg_index JOIN pg_catalog.pg_class i ON i.oid = indexrelid WHERE indisvalid AND lower(i.relname) ${named}))
    )
    SELECT owner, concat_ws(' ', oid, relnamespace, relkind) AS text, NULL AS name, NULL AS "dropSql" FROM r
    UNION ALL SELECT owner, concat_ws(' ', attnum, attname, atttypid, atttypmod, attnotnull, attcollation, md5(adbin::text)), NULL, NULL
      FROM r JOIN pg_catalog.pg_attribute ON attrelid = r.oid AND attnum > 0 AND NOT attisdropped
      LEFT JOIN pg_catalog.pg_attrdef ON adrelid = attrelid AND adnum = attnum
    UNION ALL SELECT owner, concat_ws(' ', i.relname, indkey, indisunique), lower(i.relname),
           CASE WHEN NOT indisvalid AND i.relkind = 'i' THEN format('DROP INDEX CONCURRENTLY IF EXISTS %s.%I', i.relnamespace::regnamespace, i.relname) END
      FROM r JOIN pg_catalog.pg_index ON indrelid = r.oid JOIN pg_catalog.pg_class i ON i.oid = indexrelid
    UNION ALL SELECT owner, concat_ws(' ', c.oid, conname, convalidated), NULL, NULL FROM r JOIN pg_catalog.pg_constraint c ON conrelid = r.oid
    UNION ALL SELECT owner, concat_ws(' ', tgname, tgfoid, tgenabled), NULL, NULL FROM r JOIN pg_catalog.pg_trigger ON tgrelid = r.oid AND NOT tgisinternal
    UNION ALL SELECT owner, md5(ev_action::text), NULL, NULL FROM r JOIN pg_catalog.pg_rewrite ON ev_class = r.oid
    UNION ALL SELECT typname::text, concat_ws(' ', t.oid, enumlabel), NULL, NULL FROM pg_catalog.pg_type t LEFT JOIN pg_catalog.pg_enum ON enumtypid = t.oid
      WHERE typtype IN ('e', 'd', 'r') AND ${inReach('typnamespace')} AND lower(typname) ${named}
    UNION ALL SELECT proname::text, concat_ws(' ', oid, md5(prosrc)), NULL, NULL FROM pg_catalog.pg_proc
      WHERE pronamespace <> 'pg_catalog'::regnamespace AND ${inReach('pronamespace')} AND lower(proname) ${named}
    UNION ALL SELECT nspname::text, oid::text, NULL, NULL FROM pg_catalog.pg_namespace WHERE lower(nspname) ${named}
    UNION ALL SELECT extname::text, oid::text, NULL, NULL FROM pg_catalog.pg_extension WHERE extname ${named}`);
  return rows.map(({ name, ...line }) => ({ ...line, names: name ? [name] : [] }));
}

async function mysqlLines({ main, tables }: Engine, names: string[]): Promise<Line[]> {
  const wanted = new Set(names);
  const isWanted = (name: string): boolean => wanted.has(name.toLowerCase());
  const column = async (sql: string): Promise<string[][]> =>
    (await main.query(sql)).map((row) => Object.values(row).map(String));
  const lines: Line[] = [];
  for (const [owner = ''] of await column('SHOW TABLES')) {
    if (!isWanted(owner)) continue;
    const [[, definition = ''] = []] = await column(`SHOW CREATE TABLE ${tables.identifier(owner)}`);
    for (const line of definition.split('\n')) {
      const text = line.replace(/,$| AUTO_INCREMENT=\d+/, '');
      const quoted = (text.match(/([`"]).*?\1/g) ?? []).flatMap((name) => namesIn(name.replaceAll('"', '`'), 'mysql'));
      const key = text.includes('PRIMARY KEY') ? ['primary'] : [];
      const others = [...quoted, ...key].filter((name) => name !== owner.toLowerCase());
      lines.push({ owner, text, names: text.startsWith(')') ? TABLE_OPTIONS : others });
    }
  }
  if (!ROUTINE_WORDS.some(isWanted)) return lines;
  for (const kind of ['trigger', 'routine', 'event']) {
    const body = kind === 'trigger' ? 'action_statement' : `${kind}_definition`;
    const sql = `SELECT ${kind}_name, ${body} FROM information_schema.${kind}s WHERE ${kind}_schema = DATABASE()`;
    for (const [owner = '', text = ''] of await column(sql)) {
      if (isWanted(owner)) lines.push({ owner, text, names: [] });
    }
  }
  return lines;
}

/**
 * Returns a digest of each object's definition, which is its shape. The lines that the statement in doubt could change
 * get a separate `digest`, so that a resume can tell from it whether that statement finished.
 */
export function shapesOf(lines: Line[], inDoubt: string[] = []): { shapes: Record<string, string>; digest: string } {
  const texts = new Map<string, string[]>();
  const claimed: string[] = [];
  for (const { owner, text, names } of lines.filter(({ dropSql }) => !dropSql)) {
    if (!texts.has(owner)) texts.set(owner, []);
    const isClaimed = inDoubt.includes(owner.toLowerCase()) && names.some((name) => inDoubt.includes(name));
    (isClaimed ? claimed : texts.get(owner)!).push(text);
  }
  const shapes = Object.fromEntries([...texts].map(([owner, own]) => [owner, digestOf('', own.sort())]));
  return { shapes, digest: digestOf('', claimed) };
}

/** Whether, after a kill, the schema will show if the server finished this statement. */
export function canBeSettled({ facts, parts }: Statement): boolean {
  const isInOtherDatabase = facts.locks[0]?.table.schema !== undefined;
  return !parts && Boolean(facts.concurrent?.builds?.index ?? (facts.changesOneTable && !isInOtherDatabase));
}

/** Whether the table has enough rows for a change to take long. A table that cannot be read counts as large. */
export async function isLarge(table: string, { main, tables }: Engine): Promise<boolean> {
  const rows = await main
    .query(`SELECT 1 FROM ${tables.identifier(table)} LIMIT 1 OFFSET ${SMALL_TABLE_ROWS}`)
    .catch(ignore);
  return rows?.length !== 0;
}
