import type { Connection } from '../database/connection';
import type { Sent } from '../database/work';
import { isRefusal } from '../postgres/sql';
import { fieldOf } from '../base/errors';
import type { Observer } from '../run/companion';
import { isTransactionControl, parseQuery } from '../sql/statement';
import type { Finding } from './findings';
import { type Schema, tablesIn } from './schema';

// Weakest first.
const MODES = [
  'AccessShare',
  'RowShare',
  'RowExclusive',
  'ShareUpdateExclusive',
  'Share',
  'ShareRowExclusive',
  'Exclusive',
  'AccessExclusive',
].map((mode) => `${mode}Lock`);
const BLOCKS_WRITES = MODES.indexOf('ShareLock');
const EXCLUSIVE = MODES.indexOf('ExclusiveLock');
const CHANGES_ROWS = ['INSERT', 'UPDATE', 'DELETE', 'MERGE'];

/** What one session holds, and the state of the watched tables, at one moment. */
interface Look {
  locks: { table: number; mode: string }[];
  /** Any table, new ones too, that the transaction has set out to change rows in. */
  written: number[];
  /** A table's file changes when it is rewritten, and its count of scans when it is read through. */
  tables: { table: number; file: number; scans: number }[];
  columns: string[];
  /** Indexes by their file, and validated constraints. */
  items: { table: number; key: string; kind: keyof typeof REMEDIES; name: string; checked: boolean | null }[];
}

const REMEDIES = {
  index:
    'Build it with { concurrently: true }, in a migration of its own. For a constraint, then use ADD CONSTRAINT … USING INDEX.',
  constraint: 'Add it as NOT VALID, and run VALIDATE CONSTRAINT in a later migration.',
  'foreign key': 'Add it as NOT VALID, and run VALIDATE CONSTRAINT in a later migration.',
  'NOT NULL':
    'Add CHECK (… IS NOT NULL) NOT VALID and validate it in a later migration. SET NOT NULL then needs no scan.',
};

// PostgreSQL skips the check of a foreign key where it can. When it does check, it takes RowShare on the other table.
const ITEMS = `
  SELECT indrelid::int8 AS table, 'index ' || relfilenode AS key, 'index' AS kind, relname AS name, NULL::boolean AS checked
    FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = WATCHED AND relfilenode <> 0
  UNION ALL
  SELECT conrelid::int8, 'constraint ' || oid, CASE contype WHEN 'f' THEN 'foreign key' ELSE 'constraint' END, conname,
         EXISTS (SELECT FROM held WHERE relation = confrelid AND mode = 'RowShareLock')
    FROM pg_constraint WHERE conrelid = WATCHED AND convalidated AND contype IN ('c', 'f')
  UNION ALL
  SELECT attrelid::int8, 'not null ' || attnum, 'NOT NULL', attname, NULL
    FROM pg_attribute WHERE attrelid = WATCHED AND attnum > 0 AND attnotnull`;

/** Asks PostgreSQL, before and after each statement and in its transaction, what it did to the existing tables. */
export class LockWatcher {
  /** The strongest lock on each. */
  readonly locks: Record<string, string> = {};
  /** The time that the looking took, which is not the migration's. */
  overheadMs = 0;
  private readonly found = new Map<string, Finding>();
  private readonly names: Map<number, string>;

  constructor(before: Schema) {
    this.names = new Map(tablesIn(before).map(({ id, name }) => [Number(id), name]));
  }

  get findings(): Finding[] {
    return [...this.found.values()];
  }

  readonly observe: Observer = async (work, query, send) => {
    const takesNoLocks =
      isTransactionControl(query) || query.kind === 'savepoint' || /^(?:re)?set\b[^;]*$/.test(query.code);
    if (takesNoLocks || work.status === 'failed') return send();
    if (work.status === 'open' || query.outside) return this.watch(work.connection, send);

    // On its own, a statement has let go of its locks before anyone can look.
    const control = async (sql: string): Promise<Sent> =>
      work.send(await work.classify(parseQuery(sql, 'postgres')[0]!, 'never'), 'send');
    await control('BEGIN');
    try {
      const sent = await this.watch(work.connection, send);
      await control('COMMIT');
      return sent;
    } catch (error) {
      await control('ROLLBACK');
      if (!isRefusal(error)) throw error;
      return this.watch(work.connection, send);
    }
  };

  private async watch(connection: Connection, send: () => Promise<Sent>): Promise<Sent> {
    const before = await this.look(connection);
    const sent = await send();
    const commands = [sent.result].flat().map((part) => String(fieldOf(part, 'command')));
    this.judge(before, await this.look(connection), commands);
    return sent;
  }

  private judge(before: Look, after: Look, commands: string[]): void {
    const strength = ({ locks }: Look, table: number): number =>
      Math.max(-1, ...locks.filter((lock) => lock.table === table).map(({ mode }) => MODES.indexOf(mode)));
    const changesRows =
      commands.some((command) => CHANGES_ROWS.includes(command)) ||
      after.written.some((table) => !before.written.includes(table));
    // Among several statements in one query, a lock that came only after the last write was not held over it.
    const lastWrite = commands.findLastIndex((command) => CHANGES_ROWS.includes(command));
    const locksFirst =
      lastWrite === -1 || commands.slice(0, lastWrite).some((command) => !CHANGES_ROWS.includes(command));

    for (const [table, name] of this.names) {
      const held = strength(after, table);
      if (held > MODES.indexOf(this.locks[name] ?? '')) this.locks[name] = MODES[held]!;
      if (changesRows && strength(locksFirst ? after : before, table) >= EXCLUSIVE) {
        this.add(
          'lock-held-over-writes',
          `table ${name}`,
          `Rows were changed while ${name} was under an ${MODES[held]}, which stalls its users until the commit.`,
          'Move the change to the rows into a migration of its own.',
        );
      }

      const [was, is] = [before, after].map(({ tables }) => tables.find((state) => state.table === table));
      if (!was || !is || commands.includes('TRUNCATE')) continue;
      if (was.file !== is.file) {
        this.add(
          'table-rewrite',
          `table ${name}`,
          `The table ${name} was rewritten, which blocks reads and writes for as long as copying it takes.`,
          'Add a new column with no volatile default, fill it in batches, and switch over to it.',
        );
      } else if (held >= BLOCKS_WRITES) {
        for (const { kind, name: built } of builtOn(table, before, after, is.scans > was.scans)) {
          const object = kind === 'NOT NULL' ? `NOT NULL on ${name}.${built}` : `${kind} ${built} on ${name}`;
          this.add(
            'blocking-index',
            object,
            `The ${object} was ${kind === 'index' ? 'built' : 'validated'} under a lock that blocks writes (${MODES[held]}).`,
            REMEDIES[kind],
          );
        }
      }
    }
  }

  private add(rule: Finding['rule'], object: string, message: string, remedy: string): void {
    this.found.set(rule + object, { rule, object, message, remedy });
  }

  private async look(connection: Connection): Promise<Look> {
    const started = Date.now();
    const watched = `ANY ('{${[...this.names.keys()].join()}}'::oid[])`;
    const list = (query: string): string => `(SELECT COALESCE(json_agg(item), '[]') FROM (${query}) item)`;
    const [look] = await connection.query<Look>(`
      WITH held AS (SELECT relation, mode FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation')
      SELECT ${list(`SELECT relation::int8 AS table, mode FROM held WHERE relation = ${watched}`)} AS locks,
             ARRAY(SELECT relation FROM held JOIN pg_class c ON c.oid = relation
                    WHERE mode = 'RowExclusiveLock' AND relkind IN ('r', 'p') AND relnamespace <> 'pg_catalog'::regnamespace) AS written,
             ${list(`SELECT oid::int8 AS table, relfilenode::int8 AS file, pg_stat_get_xact_numscans(oid) AS scans FROM pg_class WHERE oid = ${watched}`)} AS tables,
             ARRAY(SELECT attrelid || ' ' || attname FROM pg_attribute WHERE attrelid = ${watched} AND attnum > 0) AS columns,
             ${list(ITEMS.replaceAll('WATCHED', watched))} AS items`);
    this.overheadMs += Date.now() - started;
    return look!;
  }
}

/** What the statement had to read the table through for. */
function builtOn(table: number, before: Look, after: Look, wasScanned: boolean): Look['items'] {
  const known = new Set(before.items.filter((item) => item.table === table).map(({ key }) => key));
  return after.items.filter(({ table: owner, key, kind, name, checked }) => {
    if (owner !== table || known.has(key)) return false;
    if (kind === 'foreign key') return checked;
    return wasScanned && (kind !== 'NOT NULL' || before.columns.includes(`${table} ${name}`));
  });
}
