import type { Connection } from '../../database/connection';
import type { TableName } from '../../sql/facts';
import { ALL_ROWS, literal } from './tables';
import { isName, tokenize } from './tokenizer';

/**
 * Gives the names through which a statement can reach a table whose engine cannot roll back, such as MyISAM: the
 * table's own name, and those of the views, routines and tables with triggers that lead to it.
 */
export async function namesBeyondRollback(connection: Connection, databases: string[]): Promise<Set<string>> {
  const among = `IN (${['DATABASE()', ...databases.map(literal)].join()})`;
  const tables = await connection.query<{ name: string }>(
    `SELECT t.table_name AS name FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
      WHERE t.table_schema ${among} AND t.table_type = 'BASE TABLE' AND e.transactions <> 'YES' ${ALL_ROWS}`,
  );
  const names = new Set(tables.map(({ name }) => name.toLowerCase()));
  if (names.size === 0) return names;

  const users: { name: string; uses?: string[] }[] = [];
  for (const query of [
    `event_object_table AS name, action_statement AS body FROM information_schema.triggers WHERE trigger_schema`,
    `table_name AS name, view_definition AS body FROM information_schema.views WHERE table_schema`,
    `routine_name AS name, routine_definition AS body FROM information_schema.routines WHERE routine_schema`,
  ]) {
    const rows = await connection.query<{ name: string; body: string | null }>(`SELECT ${query} ${among} ${ALL_ROWS}`);
    users.push(...rows.map(({ name, body }) => ({ name: name.toLowerCase(), uses: body ? namesIn(body) : undefined })));
  }
  for (let before = 0; before < names.size;) {
    before = names.size;
    // A body that this role may not read could lead anywhere.
    for (const { name, uses } of users) if (uses?.some((used) => names.has(used)) ?? true) names.add(name);
  }
  return names;
}

function namesIn(body: string): string[] {
  return tokenize(body).flatMap((token) => (isName(token) ? token.text.toLowerCase() : []));
}

/** Whether one of these is a view, or one that is written has a trigger. */
export async function leadElsewhere(
  connection: Connection,
  reads: readonly TableName[],
  writes: readonly TableName[],
): Promise<boolean> {
  // Each table gets a SELECT of its own. The server looks a table up directly only when it is given one schema and one
  // name, and otherwise opens all of them.
  const named = ({ schema, name }: TableName, prefix: string): string =>
    `${prefix}_schema = ${schema ? literal(schema) : 'DATABASE()'} AND ${prefix === 'table' ? 'table_name' : `${prefix}_table`} = ${literal(name)}`;
  const questions = [
    ...[...reads, ...writes].map((table) => `SELECT 1 FROM information_schema.views WHERE ${named(table, 'table')}`),
    ...writes.map((table) => `SELECT 1 FROM information_schema.triggers WHERE ${named(table, 'event_object')}`),
  ];
  return (await connection.query(`${[...new Set(questions)].join(' UNION ALL ')} ${ALL_ROWS}`)).length > 0;
}
