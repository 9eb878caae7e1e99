// For the commands that only read their target, and build what its history says on the server of MIGRATE_SCRATCH_URL.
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
  /** The applied ones, in the order in which they were applied. */
  files: MigrationFile[];
  version: string;
  /** On PostgreSQL: where the files' tables are. */
  schema?: string;
  /** On MySQL: the database's defaults, which a table takes. */
  charset?: string;
  collate?: string;
}

/** Takes no lock and writes nothing. It refuses a history from which the schema does not follow. */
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

/** A tenant's is built under a name that occurs nowhere else, so that it can stand for any tenant. */
export function withRebuilt<T>(run: Run, { files, version, schema, ...defaults }: Recipe, work: Work<T>): Promise<T> {
  const { scratchTarget, scratchUrl, target, tenant, isTenantSchema } = run.settings;
  const settings: Run['settings'] = {
    ...{ ...run.settings, ...defaults, target: scratchTarget!, shutdownGrace: 0, shutdownLimit: undefined },
    // Without this setting, no file may change the roles and settings of the whole server.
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

/** Files may read the variable that a tenant's worker sets. */
export async function asTenant<T>({ settings }: Run, name: string | undefined, work: () => Promise<T>): Promise<T> {
  if (name === undefined) return work();
  settings.processVariables.MIGRATE_TENANT = name;
  try {
    return await work();
  } finally {
    delete settings.processVariables.MIGRATE_TENANT;
  }
}

/** The runner's warnings about old files are for a real run, and on a scratch database would hide what the command has to say. */
export function withoutOldWarnings(run: Run): Run {
  const { log } = run;
  const warn: Run['log']['warn'] = (event, ...rest) =>
    log[event.startsWith('scratch.') ? 'warn' : 'debug'](event, ...rest);
  return { ...run, log: { ...log, warn } };
}

/** PostgreSQL spells a definition alike within its first number, and MySQL within its first two. */
function warnOfVersion({ log, settings }: Run, version: string, scratchVersion: string): void {
  const release = settings.target.dialect === 'postgres' ? /\d+/ : /\d+\.\d+/;
  if (release.exec(version)?.[0] === release.exec(scratchVersion)?.[0]) return;
  const message = `The scratch server is version ${scratchVersion}, and the database's is ${version}. They may spell one thing in two ways.`;
  log.warn('scratch.version', message, { remedy: 'Point MIGRATE_SCRATCH_URL at a server of the same version.' });
}
