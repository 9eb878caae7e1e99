import { HalfAppliedError, InputError, MigrationFailedError } from '../base/errors';
import { sha256 } from '../base/sha256';
import { lookLocked } from '../commands/look';
import type { Intercept } from '../execute/interceptor';
import { BY_HAND } from '../history/checks';
import { isOutstanding } from '../history/survey';
import { count, withProgress } from '../log/log';
import type { MigrationFile } from '../migrations/folder';
import { checksumOfInputs } from './inputs';
import type { LiveDatabase } from './live-database';
import type { Schema } from './schema';
import type { ScratchServer, Work } from './scratch-server';
import type { SchemaSource } from './source';

/**
 * Calls `work` with a database to which all the migrations have been applied. That database is kept as the template,
 * one for each configured database and role. Its name contains a checksum of the migrations' inputs, and later runs
 * reuse it for as long as that checksum stays the same.
 */
export async function withMigrated<T>(
  server: ScratchServer,
  files: MigrationFile[],
  work: (migrated: MigratedDatabase) => Promise<T>,
): Promise<T> {
  const { settings } = server.run;
  const prefix = `lockstep_template_${sha256(`${settings.target.user}\0${settings.target.database}`).slice(0, 8)}_`;
  const checksum = settings.keepTemplate ? checksumOfInputs(files, settings, await server.version()) : undefined;
  const template = checksum && prefix + checksum.slice(0, 16);
  await server.dropUnused((name) => name.startsWith(prefix) && name !== template);

  const build = async (name: string): Promise<T> =>
    work(
      new MigratedDatabase(
        server,
        name,
        files,
        (await reuse(server, name, files)) ?? (await create(server, name, files)),
      ),
    );
  // While another run has the template, building a database of our own is simpler than waiting.
  return template && (await server.tryLock(template)) ? build(template) : server.withName(build);
}

/**
 * Returns the template's schema if it can be reused. A template whose build was killed is incomplete, and is dropped.
 */
async function reuse(server: ScratchServer, name: string, files: MigrationFile[]): Promise<Schema | undefined> {
  if (!(await server.databases()).includes(name)) return undefined;
  const schema = await server.open(name, async (live) => {
    const { migrations } = await lookLocked(live.database, files);
    return migrations.some(isOutstanding) ? undefined : live.read();
  });
  if (schema) {
    server.run.log.info('scratch.reused', `The migrations have not changed since ${name} was built`, { name });
  } else await server.drop(name);
  return schema;
}

async function create(server: ScratchServer, name: string, files: MigrationFile[]): Promise<Schema> {
  try {
    await server.create(name);
    return await server.open(name, async (live) => (await applyAll(live, files), live.read()));
  } catch (error) {
    await server.drop(name);
    throw error;
  }
}

export async function applyAll(live: LiveDatabase, files: MigrationFile[], intercepts?: Intercept[]): Promise<void> {
  const { log } = live.run;
  log.info('scratch.building', `Applying ${count(files.length, 'migration')} to a scratch database`);
  try {
    await withProgress(log, () => 'applying the migrations', {}, live.apply(files, intercepts));
  } catch (error) {
    live.run.stop.forgetCrash();
    live.run.stop.throwIfRequested();
    throw withoutMark(error);
  }
}

/**
 * Turns a "half-applied" error into a plain failure. The scratch database is about to be dropped, so the advice on how
 * to repair it would only mislead.
 */
export function withoutMark(error: unknown): unknown {
  if (!(error instanceof HalfAppliedError)) return error;
  const message = error.message.replace(/ after \d+ statements? and is half-applied/, ' on the scratch database');
  const advice = error.remedy.split(BY_HAND)[0]!.trim();
  const Failure = message.includes('which was refused') ? InputError : MigrationFailedError;
  const hint = /It imports/.test(message)
    ? ' If it uses a model, that may by now have a column which its table did not have then.'
    : '';
  return new Failure(
    message,
    advice || `Correct the migration, so that it runs on an empty database.${hint}`,
    error.details,
  );
}

export class MigratedDatabase implements SchemaSource {
  constructor(
    readonly server: ScratchServer,
    private readonly name: string,
    readonly files: MigrationFile[],
    private readonly schema: Schema,
  ) {}

  read(): Promise<Schema> {
    return Promise.resolve(this.schema);
  }

  /** Calls `work` with a copy that it may change. MySQL cannot copy a database, so there the migrations run again. */
  withCopy<T>(work: Work<T>): Promise<T> {
    if (this.server.run.settings.target.dialect === 'postgres') return this.server.withNew(work, this.name);
    return this.server.withNew(async (live) => (await applyAll(live, this.files), work(live)));
  }
}
