// Dumps a MySQL database as the statements that SHOW CREATE gives for its objects.
import { escapeRegExp } from '../../base/regexp';
import type { Engine } from '../../database/engine';
import { mysqlEvents } from '../../schema/details';
import { describe, type Described } from '../../schema/mysql-rows';
import { OWN_TABLES } from '../../sql/metadata-tables';

const DEFINER = / DEFINER=`(?:[^`]|``)*`(?:@`[^`]*`)?/;
export const COUNTER = /(?<=^\).*) AUTO_INCREMENT=\d+/m;
// With these session settings, every server prints and reads definitions and values alike, however it is configured.
// The previous settings are saved, so that USUAL_SESSION can restore them.
const PLAIN_SESSION = [
  'SET @lockstep_mode = @@sql_mode, @lockstep_zone = @@time_zone, @lockstep_checks = @@foreign_key_checks',
  "SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO', time_zone = '+00:00', foreign_key_checks = 0",
];
const USUAL_SESSION =
  'SET sql_mode = @lockstep_mode, time_zone = @lockstep_zone, foreign_key_checks = @lockstep_checks';

/** The statements that fill a table. */
export type Fill = (table: string) => Promise<string[]>;

export async function inPlainSession<T>({ main }: Engine, work: () => Promise<T>): Promise<T> {
  for (const sql of PLAIN_SESSION) await main.query(sql);
  const result = await work();
  await main.query(USUAL_SESSION);
  return result;
}

/**
 * The statements that build the database, without Lockstep's own tables. The rows are inserted before the triggers are
 * created, so that no trigger fires for them.
 */
export async function mysqlDump(engine: Engine, fill?: Fill): Promise<string[]> {
  const { main, tables } = engine;
  const [session] = await main.query<{ mode: string; name: string }>('SELECT @@sql_mode AS mode, DATABASE() AS name');
  const list = (view: string, owner: string, order: string): Promise<Described[]> =>
    describe(main, `information_schema.${view} WHERE ${owner}_schema = DATABASE() ORDER BY ${order}`);
  const show = async (word: string, name: string): Promise<string> => {
    const [row] = await main.query(`SHOW CREATE ${word} ${tables.identifier(name)}`);
    const [, text] = Object.entries(row!).find(([column]) => /^(?:Create |SQL Original)/.test(column))!;
    return String(text)
      .replace(DEFINER, '')
      .replaceAll(`${tables.identifier(session!.name)}.`, '');
  };
  // A routine, trigger or event keeps the sql_mode under which it was created. If that was the session's default, the
  // dump uses the default of the session that loads it. If its migration had set another mode, the dump sets that one.
  const inMode = (mode = ''): string =>
    `SET sql_mode = ${mode === session!.mode ? '@lockstep_mode' : tables.literal(mode)}`;

  return inPlainSession(engine, async () => {
    const ours = [tables.historyName.toLowerCase(), ...OWN_TABLES];
    const all = (await list('tables', 'table', 'CAST(table_name AS BINARY)')).filter(
      ({ table_name }) => !ours.includes(table_name!.toLowerCase()),
    );
    const namesOf = (type: RegExp): string[] =>
      all.filter((row) => type.test(row.table_type!)).map((row) => row.table_name!);
    const statements = [...PLAIN_SESSION];
    for (const name of namesOf(/SEQUENCE/)) statements.push(await show('SEQUENCE', name));
    for (const name of namesOf(/TABLE|VERSIONED/)) statements.push(await show('TABLE', name));
    for (const name of fill ? namesOf(/SEQUENCE|TABLE|VERSIONED/) : []) statements.push(...(await fill!(name)));

    for (const row of await list('routines', 'routine', 'routine_type, CAST(routine_name AS BINARY)')) {
      statements.push(inMode(row.sql_mode), await show(row.routine_type!, row.routine_name!));
    }
    const views = new Map<string, string>();
    for (const name of namesOf(/VIEW/)) views.set(tables.identifier(name), await show('VIEW', name));
    if (views.size) statements.push("SET sql_mode = ''", ...inOrderOfUse(views));
    const byTable = 'CAST(event_object_table AS BINARY), action_timing, event_manipulation, action_order';
    for (const row of await list('triggers', 'trigger', byTable)) {
      statements.push(inMode(row.sql_mode), await show('TRIGGER', row.trigger_name!));
    }
    for (const row of await mysqlEvents(main)) {
      const text = await show('EVENT', row.name!);
      statements.push(inMode(row.sql_mode), row.own_start ? text : text.replace(/ STARTS '[^']*'/, ''));
    }
    return [...statements, USUAL_SESSION];
  });
}

/**
 * Orders the views so that each comes after those that it reads from.
 * @param views are their CREATE statements, keyed by their quoted names.
 */
function inOrderOfUse(views: Map<string, string>): string[] {
  const [seen, ordered] = [new Set<string>(), [] as string[]];
  const visit = (name: string): void => {
    if (seen.has(name)) return;
    seen.add(name);
    const text = views.get(name)!;
    const sources = text.slice(text.indexOf(' AS '));
    for (const other of views.keys()) {
      if (new RegExp(`(?:from|join) \\(*${escapeRegExp(other)}`, 'i').test(sources)) visit(other);
    }
    ordered.push(text);
  };
  for (const name of views.keys()) visit(name);
  return ordered;
}
