import { ignore } from '../../base/errors';
import type { Connection } from '../../database/connection';
import type { Statement } from '../../sql/statement';
import { identifier, literal } from './sql';

const NAME = String.raw`(?:"(?:[^"]|"")+"|[\w$\x80-\uffff]+)`;
const GAP = String.raw`(?:\s|--.*\n|/\*[^]*?\*/)*`;
const CREATE = new RegExp(
  String.raw`^(${GAP}create\s+(?:unique\s+)?index\s+concurrently\s+(if\s+not\s+exists\s+)?(${NAME}\s+)??on\s+(?:only\s+)?)((?:${NAME}\.)?${NAME})`,
  'i',
);
const DROP = new RegExp(
  String.raw`^(${GAP}drop\s+index\s+concurrently\s+(?:if\s+exists\s+)?)(?=${NAME}\s*(?:;|$))`,
  'i',
);

/** A concurrent build that fails leaves an invalid index, which IF NOT EXISTS would take for a finished one. */
export class IndexBuilds {
  /** What this file's builds have left. The file may want to drop them itself. */
  private readonly leftovers = new Set<string>();

  /** `drop` sends a statement outside any transaction. */
  constructor(
    private readonly connection: Connection,
    private readonly drop: (sql: string) => Promise<unknown>,
  ) {}

  /** Whether `watch` will know what it leaves. */
  static canFollow({ text }: Statement): boolean {
    return CREATE.test(text);
  }

  async watch<T>({ text }: Statement, build: () => Promise<T>): Promise<T> {
    const [, , ifNotExists, name, table] = CREATE.exec(text)!;
    const before = await this.invalid(table!, name);
    if (ifNotExists) {
      for (const index of before.splice(0)) await this.drop(`DROP INDEX CONCURRENTLY IF EXISTS ${index}`);
    }
    try {
      return await build();
    } catch (error) {
      for (const index of await this.invalid(table!, name)) if (!before.includes(index)) this.leftovers.add(index);
      throw error;
    }
  }

  /** False if one is still there. */
  async removeLeftovers(): Promise<boolean> {
    for (const index of this.leftovers) {
      await this.drop(`DROP INDEX CONCURRENTLY IF EXISTS ${index}`).then(() => this.leftovers.delete(index), ignore);
    }
    return this.leftovers.size === 0;
  }

  forget(): void {
    this.leftovers.clear();
  }

  private async invalid(table: string, name?: string): Promise<string[]> {
    const rows = await this.connection.query<{ nspname: string; relname: string }>(
      `SELECT nspname, relname FROM pg_catalog.pg_index JOIN pg_catalog.pg_class c ON c.oid = indexrelid
         JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
        WHERE NOT indisvalid AND relkind = 'i' AND indrelid = pg_catalog.to_regclass(${literal(table)})
          ${name ? `AND relname = (pg_catalog.parse_ident(${literal(name)}))[1]::name` : ''}`,
    );
    return rows.map(({ nspname, relname }) => `${identifier(nspname)}.${identifier(relname)}`);
  }
}

/** A concurrent build or drop, with the schema put before a name that has none. */
export function inSchema(text: string, schema: string): string {
  const prefix = `${identifier(schema)}.`;
  return text
    .replace(CREATE, (whole, start: string, _if, _name, table: string) =>
      table.includes('.') ? whole : start + prefix + table,
    )
    .replace(DROP, (start) => start + prefix);
}
