// For `drift` and `preview`, which only read their target. They rebuild its schema on the server of
// MIGRATE_SCRATCH_URL, by applying the migrations that its history lists.
import { HistoryMismatchError, LockTimeoutError } from '../base/errors';
import { homeSchemaOf } from '../commands/checkpoint-fit';
import { look } from '../commands/look';
import { isSameServer } from '../config/sections';
import type { Run } from '../context/run';
import { refuseHalfApplied } from '../history/checks';
import type { Database } from '../history/database';
import { namesOf } from '../history/plan';
import type { Survey } from '../history/survey';
import { listSome } from '../log/log';
import { ANY_SCHEMA } from '../migrations/checkpoint';
import type { MigrationFile } from '../migrations/folder';
import { applyAll } from './migrated-database';
import { withScratchServer, type Work } from './scratch-server';

/** All that it takes to build a database like the target. */
export interface Recipe {
  /** The migrations that the target has applied, in the order in which it applied them. */
  files: MigrationFile[];
  version: string;
  /** On PostgreSQL, the schema in which the migrations create their tables. */
  schema?: string;
  /** On MySQL, the database's default character set and collation, which a new table inherits. */
  charset?: string;
  collate?: string;
}

/**
 * Reads the history without taking a lock or writing anything. It throws if the history does not determine the schema,
 * because a migration is half-applied, is still running, or has no file here.
 */
export async function surveySettled(run: Run, database: Database, files: MigrationFile[]): Promise<Survey> {
  const survey = await look(run, database, files);
  refuseHalfApplied(survey.migrations, run.settings);
  const running = survey.migrations.find(({ state }) => state === 'running');
  if (running) throw deployUnderWay();
  const missing = namesOf(survey.applied.filter(({ file }) => !file));
  if (missing.length === 0) return survey;
  throw new HistoryMismatchError(
    `The database has applied what is not here, so its schema cannot be built again: ${listSome(missing)}.`,
    'Run it from a version that has those files.',
    { migration: missing[0] },
  );
}

export function deployUnderWay(): LockTimeoutError {
  return new LockTimeoutError('Another run is migrating this database.', 'Run it again once that has ended.');
}

export async function recipeOf({ settings }: Run, { engine }: Database, { applied }: Survey): Promise<Recipe> {
  const known = { files: applied.map(({ file }) => file!), version: engine.version };
  if (engine.hasTransactionalDdl) return { ...known, schema: await homeSchemaOf(settings, engine) };
  const sql = 'SELECT @@character_set_database AS charset, @@collation_database AS `collate`';
  return { ...known, ...(await engine.main.query<Pick<Recipe, 'charset' | 'collate'>>(sql))[0] };
}

/**
 * Calls `work` with a scratch database that is built from the recipe. A tenant's schema is built under the name
 * ANY_SCHEMA, which occurs nowhere else, so that one build can stand for any tenant.
 */
export function withRebuilt<T>(run: Run, { files, version, schema, ...defaults }: Recipe, work: Work<T>): Promise<T> {
  const { scratchTarget, scratchUrl, target, tenant, isTenantSchema } = run.settings;
  const settings: Run['settings'] = {
    ...{ ...run.settings, ...defaults, target: scratchTarget!, shutdownGrace: 0, shutdownLimit: undefined },
    // If the scratch server is the target's own, `scratchUrl` is unset, so that a migration which changes the roles or
    // the settings of the whole server is refused.
    scratchUrl: isSameServer(scratchTarget!, target) ? undefined : scratchUrl,
    schema: isTenantSchema ? ANY_SCHEMA : schema === 'public' ? run.settings.schema : schema,
    createTenants: true,
  };
  if (isTenantSchema) settings.sequelizeOptions = { ...settings.sequelizeOptions, schema: ANY_SCHEMA };
  return withScratchServer(withoutOldWarnings({ ...run, settings }), (server) =>
    server.withNew(async (live) => {
      warnOfVersion(run, version, live.database.engine.version);
      const name = settings.schema ?? live.run.settings.target.database;
      await asTenant(run, tenant && name, () => applyAll(live, files));
      return work(live);
    }),
  );
}

/** Sets MIGRATE_TENANT during the work, as a tenant's worker does, since a migration may read it. */
export async function asTenant<T>({ settings }: Run, name: string | undefined, work: () => Promise<T>): Promise<T> {
  if (name === undefined) return work();
  settings.processVariables.MIGRATE_TENANT = name;
  try {
    return await work();
  } finally {
    delete settings.processVariables.MIGRATE_TENANT;
  }
}

/**
 * Logs all warnings except the `scratch.*` ones at debug level. The runner's warnings about old migrations are meant
 * for a real run, and on a scratch database they would bury the command's own output.
 */
export function withoutOldWarnings(run: Run): Run {
  const { log } = run;
  const warn: Run['log']['warn'] = (event, ...rest) =>
    log[event.startsWith('scratch.') ? 'warn' : 'debug'](event, ...rest);
  return { ...run, log: { ...log, warn } };
}

/**
 * Warns if the two servers may print the same definition differently. They print it alike if their versions agree in
 * the first number on PostgreSQL, or in the first two on MySQL.
 */
function warnOfVersion({ log, settings }: Run, version: string, scratchVersion: string): void {
  const release = settings.target.dialect === 'postgres' ? /\d+/ : /\d+\.\d+/;
  if (release.exec(version)?.[0] === release.exec(scratchVersion)?.[0]) return;
  const message = `The scratch server is version ${scratchVersion}, and the database's is ${version}. They may spell one thing in two ways.`;
  log.warn('scratch.version', message, { remedy: 'Point MIGRATE_SCRATCH_URL at a server of the same version.' });
}
