import type { Connection } from '../../database/connection';
import { factsWith, type TableName } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { qualified } from './catalog';
import { identifier, literal } from './sql';

/** A concurrent build that fails leaves an invalid index, which IF NOT EXISTS would take for a finished one. */
export class IndexBuilds {
  /**
   * The invalid indexes that this file's failed builds have left. They are not dropped at once, since the file may
   * catch the error and drop them itself.
   */
  private leftovers: TableName[] = [];

  constructor(private readonly channel: { connection: Connection; transmit(statement: Statement): Promise<unknown> }) {}

  async watch<T>({ facts }: Statement, build: () => Promise<T>): Promise<T> {
    const { builds, isConditional } = facts.concurrent!;
    const invalid = (): Promise<TableName[]> =>
      this.channel.connection.query<TableName>(
        `SELECT nspname AS schema, relname AS name FROM pg_catalog.pg_index JOIN pg_catalog.pg_class c ON c.oid = indexrelid
           JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
          WHERE NOT indisvalid AND relkind = 'i' AND indrelid = pg_catalog.to_regclass(${literal(qualified(builds!.table))})
            ${builds!.index ? `AND relname = ${literal(builds!.index)}` : ''}`,
      );
    const before = await invalid();
    for (const index of isConditional ? before.splice(0) : []) await this.channel.transmit(dropOf(index, true));
    try {
      return await build();
    } catch (error) {
      this.leftovers.push(...(await invalid()).filter(({ name }) => !before.some((old) => old.name === name)));
      throw error;
    }
  }

  /** Drops those invalid indexes, and gives false if one of them could not be dropped. */
  async removeLeftovers(): Promise<boolean> {
    const remaining: TableName[] = [];
    for (const index of this.leftovers.splice(0)) {
      await this.channel.transmit(dropOf(index, true)).catch(() => remaining.push(index));
    }
    return remaining.length === 0;
  }

  forget(): void {
    this.leftovers = [];
  }
}

function dropOf(index: TableName, isConditional?: boolean): Statement {
  const text = `DROP INDEX CONCURRENTLY ${isConditional ? 'IF EXISTS ' : ''}${qualified(index)}`;
  return { text, facts: factsWith({ kind: 'schema', outside: 'it is concurrent', concurrent: { drops: index } }) };
}

/**
 * Gives the statement's text in a form that does not depend on the search path. A concurrent build or drop gets the
 * schema put before its name. Any other statement gives undefined, unless it names a schema already.
 */
export function inSchema(
  { text, facts: { concurrent = {}, locks, calls } }: Statement,
  schema: string,
): string | undefined {
  const { builds, drops, isConditional } = concurrent;
  if (drops) return drops.schema ? text : dropOf({ ...drops, schema }, isConditional).text;
  if (!builds) {
    return locks.some(({ table }) => table.schema) || calls.some((name) => name.includes('.')) ? text : undefined;
  }
  const bytes = Buffer.from(text);
  return builds.table.schema
    ? text
    : `${bytes.toString('utf8', 0, builds.at)}${identifier(schema)}.${bytes.toString('utf8', builds.at)}`;
}
