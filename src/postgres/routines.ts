import type { Connection } from '../database/connection';

// Objects that came with the server have lower oids. Languages 12 and 13 are "internal" and "c". The defaults are
// those that call now(), transaction_timestamp() or CURRENT_TIMESTAMP and its kind.
const CATALOG = `
  SELECT pg_catalog.lower(proname) AS name, pg_catalog.lower(prosrc) AS source, 'routine' AS kind
    FROM pg_catalog.pg_proc WHERE oid >= 16384 AND prolang NOT IN (12, 13)
  UNION ALL
  SELECT pg_catalog.lower(relname), pg_catalog.lower(proname), CASE WHEN tginitdeferred THEN 'deferred' ELSE 'trigger' END
    FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_class c ON c.oid = tgrelid JOIN pg_catalog.pg_proc p ON p.oid = tgfoid
   WHERE tginitdeferred OR NOT tgisinternal
  UNION ALL
  SELECT pg_catalog.lower(relname), pg_catalog.lower(attname), 'clock'
    FROM pg_catalog.pg_attrdef JOIN pg_catalog.pg_class c ON c.oid = adrelid
    JOIN pg_catalog.pg_attribute ON attrelid = adrelid AND attnum = adnum
   WHERE adbin::text ~ ':funcid (1299|2647) |SQLVALUEFUNCTION :op [1-8] '`;
const INSERT = /\binsert\s+into\s+(?:"?\w+"?\.)?"?(\w+)"?\s*(\([^)]*\))?/i;
const MAY_CHANGE_CATALOG =
  /\b(?:function|procedure|trigger|extension|rename|deferred|partition|like|default \(?(?:now|current_timestamp)|rollback|abort|execute)\b/;
const WORD = /[a-z_\x80-\uffff][\w$\x80-\uffff]*/g;

/** The database's own code: what a function does, and which functions a table's triggers call. */
export class Routines {
  /** As of the last `reachedFrom`. */
  hasDeferredTriggers = false;
  private clockColumns: { name: string; source: string }[] = [];
  private sources?: Map<string, string>;

  constructor(private readonly connection: Connection) {}

  /** The bodies of all that a statement names, and of all that those name. */
  async reachedFrom(text: string): Promise<string> {
    const sources = (this.sources ??= await this.load());
    const reached = new Set<string>(sources.size ? [text] : []);
    for (const source of reached) {
      for (const [word] of source.toLowerCase().matchAll(WORD)) if (sources.has(word)) reached.add(sources.get(word)!);
    }
    return [...reached].slice(1).join(';').replace(/--.*/g, '').replace(/\s+/g, ' ');
  }

  /** The table into which a statement inserts, if it leaves a column there to the clock. */
  stampedBy(text: string): string | undefined {
    const [, table, columns = ''] = INSERT.exec(text.slice(0, 5000).toLowerCase()) ?? [];
    return this.clockColumns.find(({ name, source }) => name === table && !columns.includes(source))?.name;
  }

  /** Without a statement's source, for whatever may have happened. */
  forget(source?: string): void {
    if (source === undefined || MAY_CHANGE_CATALOG.test(source)) this.sources = undefined;
  }

  private async load(): Promise<Map<string, string>> {
    const rows = await this.connection.query<{ name: string; source: string; kind: string }>(CATALOG);
    this.hasDeferredTriggers = rows.some((row) => row.kind === 'deferred');
    const sources = new Map<string, string>();
    this.clockColumns = rows.filter(({ kind }) => kind === 'clock');
    for (const { name, source } of rows.filter(({ kind }) => kind !== 'clock')) {
      sources.set(name, `${sources.get(name) ?? ''};${source}`);
    }
    return sources;
  }
}
