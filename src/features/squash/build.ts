import { InputError, shorten } from '../../base/errors';
import { type Surroundings, surroundingsOf } from '../../commands/checkpoint-fit';
import { lookLocked } from '../../commands/look';
import type { Intercept } from '../../execute/interceptor';
import { namesOf } from '../../history/plan';
import type { MigrationFile } from '../../migrations/folder';
import type { LiveDatabase } from '../../schema/live-database';
import { applyAll } from '../../schema/migrated-database';
import { type SchemaObject, tablesIn } from '../../schema/schema';
import { tokensOf } from '../../sql/tokens';
import { readObjects, respelt } from '../drift/reading';
import { mysqlDump } from '../dump/mysql-dump';
import { pgDump } from '../dump/pg-dump';
import { insertsFor, readRows, type Rows } from './rows';

const LEAVE_IT_OUT = 'Give --to a migration before that one.';

/** What a scratch database holds. */
export interface Contents {
  objects: SchemaObject[];
  rows: Rows;
  history: string[];
}

export interface Build extends Contents {
  surroundings: Surroundings;
  /** The statements that build the same contents in an empty database. */
  statements: string[];
}

export async function build(live: LiveDatabase, files: MigrationFile[], guards: Intercept[] = []): Promise<Build> {
  const { engine } = live.database;
  const surroundings = await surroundingsOf(live.run.settings, engine);
  const { template } = live.run.settings;
  if (template && tablesIn(await live.read()).length) {
    throw new InputError(
      `The template ${template} has tables, and a checkpoint is for an empty database.`,
      'Leave --template out.',
    );
  }
  await applyAll(live, files, [...guards, refuseGrantsOutside]);
  const statements = await (engine.hasTransactionalDdl
    ? postgresStatements(live)
    : mysqlStatements(live, surroundings));
  return { ...(await contentsOf(live, files, surroundings.schema)), surroundings, statements };
}

export async function contentsOf(
  live: LiveDatabase,
  files: MigrationFile[],
  home: string | undefined,
): Promise<Contents> {
  const { database, run } = live;
  const found = await readObjects(database, { path: [home ?? '', 'public'], isOneSchema: false });
  // On MySQL a view's definition contains the name of its scratch database, which differs from one build to the next.
  const objects = respelt(found, (text) => text.replaceAll(run.settings.target.database, ''));
  const history = namesOf((await lookLocked(database, files)).applied).sort();
  return { objects, rows: await readRows(database.engine, objects, home), history };
}

async function postgresStatements(live: LiveDatabase): Promise<string[]> {
  const [found] = await live.database.engine.main.query<{ what: string }>(
    `SELECT 'a setting of the database' AS what FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase WHERE datname = current_database()
     UNION ALL SELECT 'a large object' FROM pg_largeobject_metadata`,
  );
  if (found) throw new InputError(`The files make ${found.what}, which a checkpoint cannot hold.`, LEAVE_IT_OUT);
  return (await pgDump(live, true)).map((text) => text.replace(/^CREATE SCHEMA /, '$&IF NOT EXISTS '));
}

async function mysqlStatements({ database: { engine }, run }: LiveDatabase, before: Surroundings): Promise<string[]> {
  const [event] = await engine.main.query<{ name: string }>(
    'SELECT event_name AS name FROM information_schema.events WHERE event_schema = DATABASE() AND COALESCE(execute_at, ends) IS NOT NULL',
  );
  // MySQL drops an event whose time has passed, so a database that loaded the checkpoint later would lack it.
  if (event) {
    throw new InputError(`The event ${event.name} ends at a set time, which a checkpoint cannot hold.`, LEAVE_IT_OUT);
  }
  const { collation } = await surroundingsOf(run.settings, engine);
  const statements = await mysqlDump(engine, (table) => insertsFor(engine, table));
  return collation === before.collation ? statements : [`ALTER DATABASE COLLATE ${collation}`, ...statements];
}

/**
 * Refuses a GRANT or a REVOKE that the checkpoint would lose. A dump has only the rights on PostgreSQL's objects inside
 * the database. It has none on the database itself, no role memberships, and no rights at all on MySQL.
 */
const refuseGrantsOutside: Intercept = ({ parser: { dialect }, step }) => ({
  relay(statements, next) {
    for (const { text, facts } of statements.flatMap((statement) => statement.parts ?? statement)) {
      const tokens = facts.kind === 'rows' ? [] : tokensOf(text, dialect);
      const on = tokens.indexOf('on');
      const isDumped = dialect === 'postgres' && on > 0 && tokens[on + 1] !== 'database';
      if (!['grant', 'revoke'].includes(tokens[0] ?? '') || isDumped) continue;
      const message = `${step.migration.name} changes rights that a checkpoint cannot hold, which was refused.`;
      throw new InputError(message, LEAVE_IT_OUT, { statement: shorten(text, 1000) });
    }
    return next(statements);
  },
});
