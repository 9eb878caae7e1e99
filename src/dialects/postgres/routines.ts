import type { Connection } from '../../database/connection';
import { flattenBody, type Statement } from '../../sql/statement';
import type { Reach } from './classify';

// A stored expression that is the same throughout a transaction: now() and its kind, or the transaction's id.
const CLOCK = `::text ~ ':funcid (1299|2647|2943|5059) |SQLVALUEFUNCTION :op [1-8] '`;
const CALLS_CLOCK = `SELECT objid FROM pg_catalog.pg_depend JOIN pg_catalog.pg_proc p ON refclassid = p.tableoid AND refobjid = p.oid
  WHERE p.oid >= 16384 AND prosrc ~* 'now|current_time|localtime|transaction_time'`;
// Objects that came with the server have lower oids. Languages 12 and 13 are "internal" and "c".
const CATALOG = `
  SELECT pg_catalog.lower(name) AS name, pg_catalog.lower(source) AS source, kind FROM (
    SELECT proname::text AS name, prosrc AS source, 'routine' AS kind
      FROM pg_catalog.pg_proc WHERE oid >= 16384 AND prolang NOT IN (12, 13)
    UNION ALL
    SELECT relname, source, kind FROM pg_catalog.pg_class c JOIN (
      SELECT tgrelid AS owner, tgfoid::regproc::text AS source, CASE WHEN tginitdeferred THEN 'deferred' ELSE 'trigger' END AS kind
        FROM pg_catalog.pg_trigger WHERE tginitdeferred OR NOT tgisinternal
      UNION ALL
      SELECT adrelid, attname, 'default' FROM pg_catalog.pg_attrdef d
        JOIN pg_catalog.pg_attribute ON attrelid = adrelid AND attnum = adnum WHERE adbin${CLOCK} OR d.oid IN (${CALLS_CLOCK})
      UNION ALL
      SELECT attrelid, attname, 'default' FROM pg_catalog.pg_type t
        JOIN pg_catalog.pg_attribute ON atttypid = t.oid WHERE typdefaultbin${CLOCK}
      UNION ALL
      SELECT conrelid, '< now()', 'check' FROM pg_catalog.pg_constraint WHERE conbin${CLOCK}
      UNION ALL
      SELECT ev_class, '< now()', 'view' FROM pg_catalog.pg_rewrite WHERE oid >= 16384 AND ev_action${CLOCK}
      UNION ALL
      SELECT DISTINCT ev_class, refobjid::regclass::text, 'view' FROM pg_catalog.pg_rewrite r
        JOIN pg_catalog.pg_depend ON classid = r.tableoid AND objid = r.oid AND refclassid = 'pg_catalog.pg_class'::regclass
       WHERE r.oid >= 16384
    ) part ON c.oid = owner
  ) everything`;
const REPLACED = /\bcreate\s+or\s+replace\s+(?:function|procedure)\s+(?:"?\w+"?\.)?"?(\w+)/i;
const WRITE = /\b((?:insert|merge)\s+into|update)\s+(?:(?:"[^"]+"|\w+)\.)?(?:"([^"]+)"|(\w+))\s*(\([^)]*\))?/g;
// The server reads this text as the time of the transaction.
const NOW_AS_TEXT = /'now(?:\(\))?'/i;
const MAY_CHANGE_CATALOG =
  /\b(?:function|procedure|domain|trigger|view|extension|rename|deferred|partition|rollback|abort|execute)\b|\b(?:create|alter) .*(?:\blike\b|\bnow\b|current_time|localtime|transaction_time|txid_|xact_id)/;
const WORD = /(?<=")\w+[- ][\w -]+(?=")|[a-z_\x80-\uffff][\w$\x80-\uffff]*/gi;

interface Entry {
  name: string;
  source: string;
  kind: 'routine' | 'trigger' | 'deferred' | 'default' | 'check' | 'view';
}

/** The database's own code, by the name of the routine, table or view through which a statement gets to it. */
export class Routines {
  private entries?: Map<string, Entry[]>;
  /** As of the last `load`. */
  hasDeferredTriggers = false;

  constructor(private readonly connection: Connection) {}

  /** The code of all that a statement names, and of all that this names. */
  async reachOf({ text, kind, code }: Statement): Promise<Reach> {
    const entries = await this.load();
    const replacesRoutine = entries.has(REPLACED.exec(text.slice(0, 5000))?.[1]?.toLowerCase() ?? '');
    // A read sets off no trigger, and a definition runs nothing yet.
    const isRead = kind === 'read' || code.startsWith('refresh');
    const reached = new Set<string>(entries.size && (kind !== 'schema' || isRead) ? [text] : []);
    for (const source of reached) {
      for (const [word] of source.matchAll(WORD)) {
        for (const entry of entries.get(word.toLowerCase()) ?? []) {
          if (isRead ? entry.kind === 'view' : entry.kind !== 'default') reached.add(entry.source);
        }
      }
    }
    const reach = flattenBody([...reached].slice(1).join(';'));
    const start = text.slice(0, 5000);
    const stamps =
      NOW_AS_TEXT.test(start) || (reached.size > 0 && this.leavesToClock(`${start.toLowerCase()};${reach}`));
    return { code: reach, stamps, replacesRoutine };
  }

  /** Whether it leaves a column to a default that reads the clock. */
  private leavesToClock(sql: string): boolean {
    const asksForDefault = /\bdefault\b/.test(sql);
    return [...sql.matchAll(WRITE)].some(([, verb, quoted, plain, columns = '']) => {
      const isLeft = (column: string): boolean =>
        asksForDefault || (verb !== 'update' && !columns.split(/[\s(),"]+/).includes(column));
      return this.entries!.get(quoted ?? plain!)?.some(({ kind, source }) => kind === 'default' && isLeft(source));
    });
  }

  /** Without a statement's source, for whatever may have happened. */
  forget(source?: string): void {
    if (source === undefined || MAY_CHANGE_CATALOG.test(source)) this.entries = undefined;
  }

  async load(): Promise<Map<string, Entry[]>> {
    if (this.entries) return this.entries;
    const rows = await this.connection.query<Entry>(CATALOG);
    this.hasDeferredTriggers = rows.some(({ kind }) => kind === 'deferred');
    this.entries = new Map();
    for (const row of rows) this.entries.set(row.name, [...(this.entries.get(row.name) ?? []), row]);
    return this.entries;
  }
}
