import { quoteName } from '../../schema/quoting';
import type { KeyDialect } from './keys';

/**
 * Writes `$`, `:` and `?` as escapes, since Sequelize takes `$name`, `:name` and `?` for parameters, in places even
 * inside a string.
 */
function literal(text: string): string {
  const escaped = text.replace(/[$:?'\\]/g, (character) => `\\x${character.charCodeAt(0).toString(16)}`);
  return `${escaped === text ? '' : 'E'}'${escaped}'`;
}

export const postgresKeys: KeyDialect = {
  identifier: (name) => quoteName(name, 'postgres'),

  async readKey(ask, table) {
    const rows = await ask(
      `SELECT attname::text AS name, (SELECT collname::text FROM pg_catalog.pg_collation c WHERE c.oid = attcollation) AS sorted_by
         FROM pg_catalog.pg_constraint, pg_catalog.unnest(conkey) WITH ORDINALITY part (number, place), pg_catalog.pg_attribute
        WHERE conrelid = ${literal(table)}::regclass AND contype = 'p' AND attrelid = conrelid AND attnum = number ORDER BY place`,
    );
    // A literal with no type gets that of the column with which it is compared.
    return rows.map((row) => ({
      name: String(row.name),
      collation: row.sorted_by as string | null,
      asText: (name) => `${name}::text`,
      literal,
    }));
  },

  async estimateRows(ask, table) {
    const [row] = await ask(`EXPLAIN SELECT FROM ${table}`);
    return Number(/ rows=(\d+)/.exec(String(row!['QUERY PLAN']))?.[1] ?? 0);
  },

  compare: (columns, operator, values) =>
    columns.length === 1
      ? `${columns[0]} ${operator} ${values[0]}`
      : `(${columns.join(', ')}) ${operator} (${values.join(', ')})`,

  // The key is cast to text in an outer query. In the inner one, the cast would run for every row that OFFSET skips.
  selectAt: ({ texts, columns, table, condition, order }, offset, locking) =>
    `SELECT ${texts} FROM (SELECT ${columns} FROM ${table} WHERE ${condition} ORDER BY ${order}
       OFFSET ${offset} LIMIT 1 ${locking === 'none' ? '' : 'FOR NO KEY UPDATE'}) found`,

  async schemaOf(ask, table) {
    const [row] = await ask(
      `SELECT nspname::text AS name FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE c.oid = ${literal(table)}::regclass`,
    );
    return String(row!.name);
  },

  async schemasWithCursors(ask, table) {
    const rows = await ask(
      `SELECT nspname::text AS name FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace, pg_catalog.pg_class walked
        WHERE c.relname = 'lockstep_backfills' AND walked.oid = ${literal(table)}::regclass
          AND NOT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relname = walked.relname AND relnamespace = n.oid AND oid <> walked.oid)`,
    );
    return rows.map(({ name }) => String(name));
  },
};
