import type { Connection } from '../database/connection';
import type { Statement } from '../sql/statement';
import { type Reach, STILL_CLOCK } from './classify';

export const BY_ROUTINE = '';

// A stored expression that is the same throughout a transaction: now() and its kind, or the transaction's id.
const CLOCK = `::text ~ ':funcid (1299|2647|2943|5059) |SQLVALUEFUNCTION :op [1-8] '`;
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
      SELECT adrelid, attname, 'default' FROM pg_catalog.pg_attrdef
        JOIN pg_catalog.pg_attribute ON attrelid = adrelid AND attnum = adnum WHERE adbin${CLOCK}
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
const INSERT = /\binsert\s+into\s+(?:"?\w+"?\.)?"?(\w+)"?\s*(\([^)]*\))?/g;
const MAY_CHANGE_CATALOG =
  /\b(?:function|procedure|trigger|view|extension|rename|deferred|partition|rollback|abort|execute)\b|\b(?:create|alter) .*(?:\blike\b|\bnow\b|current_time|localtime|transaction_time|txid_|xact_id)/;
const WORD = /[a-z_\x80-\uffff][\w$\x80-\uffff]*/gi;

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
    return { code: [...reached].slice(1).join(';').replace(/--.*/g, '').replace(/\s+/g, ' '), replacesRoutine };
  }

  /** The tables that get new rows with the time in them, by a default. BY_ROUTINE stands for any that one stamps. */
  stampedBy(text: string, { code }: Reach): string[] {
    const { entries } = this;
    if (!entries?.size) return [];
    const sql = `${text.slice(0, 5000).toLowerCase()};${code}`;
    const isLeftOut = (column: string, columns = ''): boolean =>
      /\bdefault\b/.test(sql) || !columns.split(/[\s(),"]+/).includes(column);
    const byDefault = [...sql.matchAll(INSERT)]
      .filter(([, table, columns]) =>
        entries.get(table!)?.some(({ kind, source }) => kind === 'default' && isLeftOut(source, columns)),
      )
      .map(([, table]) => table!);
    return /\binsert\b/.test(code) && STILL_CLOCK.test(code) ? [...byDefault, BY_ROUTINE] : byDefault;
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
