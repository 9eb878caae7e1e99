/**
 * Reading the histories of thousands of tenants one by one would take minutes. So the server sums up each tenant's
 * history and journal in a digest, for many tenants in one query. Tenants with the same digest are in the same state,
 * so only one of them needs to be read in full.
 */
import { isServerError } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { Server } from './server';
import { areSchemas, type Tenant } from './tenant';

// PostgreSQL holds a lock on each table and index of a query, and has room for a few thousand.
const TENANTS_PER_QUERY = 100;
const JOURNAL = 'lockstep_journal';

interface Spelling {
  identifier: (name: string) => string;
  literal: (text: string) => string;
  /** Gives `tenant` and `name` for those of these tables that these tenants have. */
  tablesSql: (tenants: string, names: string) => string;
  /** A sum of hashes, which does not depend on the order of the rows. */
  sumOf: (text: string) => string;
}

async function spellingOf({ target }: Settings): Promise<Spelling> {
  if (target.dialect === 'mysql') {
    const { identifier, literal } = await import('../../dialects/mysql/tables');
    return {
      ...{ identifier, literal },
      tablesSql: (tenants, names) =>
        `SELECT table_schema AS tenant, table_name AS name FROM information_schema.tables
          WHERE table_schema IN (${tenants}) AND table_name IN (${names}) LIMIT 4294967295`,
      sumOf: (text) => `CAST(SUM(CAST(CONV(LEFT(SHA2(${text}, 224), 14), 16, 10) AS UNSIGNED)) AS CHAR)`,
    };
  }
  const { identifier, literal } = await import('../../dialects/postgres/sql');
  return {
    ...{ identifier, literal },
    tablesSql: (tenants, names) =>
      `SELECT nspname::text AS tenant, wanted::text AS name FROM pg_catalog.pg_namespace n, pg_catalog.unnest(ARRAY[${names}]::name[]) wanted,
              LATERAL (SELECT FROM pg_catalog.pg_class WHERE relname = wanted AND relnamespace = n.oid LIMIT 1) found WHERE nspname IN (${tenants})`,
    sumOf: (text) => `pg_catalog.sum(pg_catalog.hashtextextended(${text} COLLATE "C", 0))::text`,
  };
}

/**
 * Returns the digests by tenant name. A tenant gets none if the server's one connection cannot reach it, if it has no
 * history, or if the query failed.
 */
export async function digestsOf(tenants: Tenant[], settings: Settings, server: Server): Promise<Map<string, string>> {
  const isWithinReach = areSchemas(settings) || (settings.target.dialect === 'mysql' && !settings.tableSchema);
  const names = tenants.filter(({ url, isNew }) => isWithinReach && !url && !isNew).map(({ name }) => name);
  const reader = new DigestReader(settings, server, await spellingOf(settings));
  for (let at = 0; at < names.length; at += TENANTS_PER_QUERY) {
    await reader.read(names.slice(at, at + TENANTS_PER_QUERY)).catch((error) => {
      // A table is locked, or may not be read. These tenants get no digest, so each is read by itself, which shows the
      // one that is at fault.
      if (!isServerError(error)) throw error;
    });
  }
  return reader.digests;
}

class DigestReader {
  readonly digests = new Map<string, string>();
  private shared?: Promise<Map<unknown, unknown>>;

  constructor(
    private readonly settings: Settings,
    private readonly server: Server,
    private readonly spelling: Spelling,
  ) {}

  async read(tenants: string[]): Promise<void> {
    const { identifier, literal, sumOf } = this.spelling;
    const { table: history } = this.settings;
    const has = await this.tablesOf(tenants, [history, JOURNAL]);
    const selects = tenants.flatMap((tenant, place) => {
      const sumIn = (table: string, text: string): string =>
        has(tenant, table) ? `(SELECT ${sumOf(text)} FROM ${identifier(tenant)}.${identifier(table)})` : 'NULL';
      const sums = `${sumIn(history, 'name')} AS history, ${sumIn(JOURNAL, entryOf(literal(tenant)))} AS journal`;
      return has(tenant, history) ? `SELECT ${place} AS place, ${sums}` : [];
    });
    for (const row of selects.length ? await this.server.readOnly(selects.join(' UNION ALL ')) : []) {
      const tenant = tenants[Number(row.place)]!;
      const key = `${identifier(tenant)}.${identifier(history)}`;
      const journal = has(tenant, JOURNAL) ? row.journal : (await (this.shared ??= this.sharedJournal())).get(key);
      this.digests.set(tenant, `${String(row.history)} ${String(journal)}`);
    }
  }

  /**
   * The digests of the rows in the shared `lockstep.journal`, by history table. A schema that was migrated under
   * DB_SCHEMA has its rows there, until a run for tenants next changes it.
   */
  private async sharedJournal(): Promise<Map<unknown, unknown>> {
    const isThere =
      areSchemas(this.settings) && (await this.tablesOf(['lockstep'], ['journal']))('lockstep', 'journal');
    const sql = `SELECT history, ${this.spelling.sumOf(entryOf('history'))} AS digest FROM lockstep.journal GROUP BY history`;
    return new Map((isThere ? await this.server.readOnly(sql) : []).map(({ history, digest }) => [history, digest]));
  }

  private async tablesOf(tenants: string[], names: string[]): Promise<(tenant: string, name: string) => boolean> {
    const { literal, tablesSql } = this.spelling;
    const rows = await this.server.readOnly(tablesSql(tenants.map(literal).join(), names.map(literal).join()));
    const found = new Set(rows.map(({ tenant, name }) => `${String(tenant)}\0${String(name)}`));
    return (tenant, name) => found.has(`${tenant}\0${name}`);
  }
}

/**
 * The SQL for the text that is hashed for a journal row. A mark includes the tenant's name, which makes the digest
 * unique: only a look at that tenant can tell whether the mark's runner is still alive.
 */
function entryOf(tenantSql: string): string {
  return `CONCAT(name, '/', format, COALESCE(checksum, '-'), CASE WHEN state = 'applied' THEN '' ELSE ${tenantSql} END)`;
}
