import { readFileSync, renameSync, rmSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { InputError, LockstepError, MigrationFailedError } from '../../base/errors';
import { sha256 } from '../../base/sha256';
import { loadCheckpoint } from '../../commands/load-checkpoint';
import { lookLocked } from '../../commands/look';
import type { Run } from '../../context/run';
import { findMigration, namesOf } from '../../history/plan';
import { count, listSome, shellWord } from '../../log/log';
import {
  ANY_SCHEMA,
  CHECKPOINT,
  type Checkpoint,
  type Checksummed,
  MYSQL_DELIMITER,
  parseCheckpoint,
  textOfCheckpoint,
} from '../../migrations/checkpoint';
import { listMigrations, type MigrationFile } from '../../migrations/folder';
import { checksumOf } from '../../migrations/text';
import { filesReachedFrom } from '../../schema/inputs';
import { asTenant, withoutOldWarnings } from '../../schema/rebuilt';
import { labelOf } from '../../schema/schema';
import { withScratchServer, type Work } from '../../schema/scratch-server';
import { refuseUnfitPgDump } from '../dump/pg-dump';
import { writeOutput } from '../findings/report';
import { guardSchema } from '../schemas/guard';
import { type Build, build, contentsOf } from './build';
import { isPortable, schemaDifferences, tablesThatDiffer, withoutOwnSchema } from './likeness';

const READS_VARIABLES =
  /\bprocess\s*(?:\.\s*env\b|\[\s*['"]env)|\benv\b[^;\n]*(?:=\s*process\b|['"](?:node:)?process['"])/;

export async function squash(given: Run): Promise<void> {
  const { settings, log, outcome } = given;
  const all = listMigrations(settings, log);
  const files = all.slice(0, all.indexOf(findMigration(all, settings.to!)) + 1);
  if (settings.prune) refuseImported(given, files, all);
  const helpers = helpersOf(given, files, all);
  // With `scratchUrl` unset, a migration that creates a role or changes the server's settings is refused. A checkpoint
  // could not hold such a change.
  const run = withoutOldWarnings({ ...given, settings: { ...settings, scratchUrl: undefined } });
  const isPostgres = settings.target.dialect === 'postgres';
  if (isPostgres) await withScratchServer(run, async (server) => refuseUnfitPgDump(settings, await server.version()));

  const usual = await onScratch(run, (live) => build(live, files)).catch(explainRefusal);
  const portable = isPostgres ? await buildElsewhere(run, files, usual) : undefined;
  refuseChance(run, usual, portable ?? (await onScratch(run, (live) => build(live, files))));

  const source = portable ?? usual;
  const sql = isPostgres
    ? `${withoutOwnSchema(source.statements, ANY_SCHEMA).join('\n\n')}\n`
    : source.statements.map((statement) => statement + MYSQL_DELIMITER).join('\n');
  const isPruned = settings.prune || files.some((file) => file.isPruned);
  const facts = { ...usual.surroundings, ...(portable && { isPortable: true }), isPruned, checksum: sha256(sql) };
  const text = textOfCheckpoint({ ...facts, files, helpers, sql });
  await prove(run, parseCheckpoint(text)!, files, usual, source);

  keep(given, text);
  const pruned = settings.prune ? files.filter((file) => !file.isPruned) : [];
  for (const { path, downPath } of pruned) for (const each of [path, downPath ?? []].flat()) rmSync(each);
  const only = isPostgres && !portable ? `, for the schema ${usual.surroundings.schema} alone` : '';
  outcome.headline = `Squashed ${count(files.length, 'migration')}${only}${pruned.length ? `, and deleted ${count(pruned.length, 'file')}` : ''}`;
}

function onScratch<T>(run: Run, work: Work<T>): Promise<T> {
  return withScratchServer(run, (server) => server.withNew(work));
}

function explainRefusal(error: unknown): never {
  if (error instanceof LockstepError && error.message.includes('change the whole server')) {
    error.remedy = 'A checkpoint holds one database, and no roles or settings. Give --to a migration before that one.';
  }
  throw error;
}

/**
 * Builds the migrations again in the schema ANY_SCHEMA, as for a tenant. Returns undefined if they fail there, or build
 * something other than the usual build.
 */
async function buildElsewhere(run: Run, files: MigrationFile[], usual: Build): Promise<Build | undefined> {
  const settings: Run['settings'] = {
    ...{ ...run.settings, schema: ANY_SCHEMA, isTenantSchema: true, createTenants: true, sharedSchema: 'public' },
    ...{ tableSchema: undefined, journal: 'beside' as const },
  };
  try {
    const built = await asTenant(run, ANY_SCHEMA, () =>
      onScratch({ ...run, settings }, (live) => build(live, files, [guardSchema])),
    );
    return isPortable(usual, built) ? built : undefined;
  } catch (error) {
    run.stop.throwIfRequested();
    if (error instanceof LockstepError && [1, 2, 5].includes(error.exitCode)) return undefined;
    throw error;
  }
}

/**
 * Throws if two builds of the same migrations differ. A key or a password that a migration generates at random would be
 * the same in every database that loads the checkpoint.
 */
function refuseChance({ settings }: Run, one: Build, other: Build): void {
  const [difference] = one.surroundings.schema === other.surroundings.schema ? schemaDifferences(one, other) : [];
  if (difference) {
    throw new InputError(
      `Two builds give different schemas. ${difference}`,
      'Give --to a migration before the one that does this.',
    );
  }
  const tables = notAccepted(tablesThatDiffer(one.rows, other.rows, 'aside'), settings);
  if (tables.length === 0) return;
  throw new InputError(
    `Two builds give different rows in ${listSome(tables)}. A checkpoint would give every new database the same random values.`,
    `If that does no harm, add ${tables.map((name) => `--accept-rows ${shellWord(name)}`).join(' ')}. For a key or a password, give --to a migration before the one that makes it.`,
  );
}

function notAccepted(tables: string[], { acceptRows = [] }: Run['settings']): string[] {
  const accepted = acceptRows.flatMap((names) => names.split(','));
  return tables.map((name) => name.replaceAll('"', '')).filter((name) => !accepted.includes(name));
}

/**
 * Loads the checkpoint into a scratch database, and throws unless the result is the same as that of the migrations.
 * @param source is the build from which the checkpoint's rows were dumped.
 */
function prove(run: Run, checkpoint: Checkpoint, files: MigrationFile[], usual: Build, source: Build): Promise<void> {
  return onScratch(run, async (live) => {
    const { schema } = checkpoint;
    const survey = await lookLocked(live.database, files);
    const quiet = { ...live.run, log: { ...run.log, info: run.log.debug }, outcome: { applied: [], reverted: [] } };
    const failure = await loadCheckpoint(
      quiet,
      live.database,
      checkpoint,
      { survey, migrations: survey.migrations },
      schema,
    ).then(
      () => undefined,
      (error: unknown) => {
        if (error instanceof LockstepError && [1, 6].includes(error.exitCode)) return error.message;
        throw error;
      },
    );
    const loaded = failure === undefined ? await contentsOf(live, files, schema) : usual;
    const differing = tablesThatDiffer(source.rows, loaded.rows, 'compared');
    const views = differing.filter((name) =>
      usual.objects.some((each) => labelOf(each) === `materialized view ${name}`),
    );
    const [behind] = notAccepted(views, run.settings);
    if (behind) {
      throw new InputError(
        `The files leave the materialized view ${behind} behind its tables, and a checkpoint can only refresh it.`,
        `If a new database may have it refreshed, add --accept-rows ${shellWord(behind)}.`,
      );
    }
    const [fault] = [
      failure ?? [],
      schemaDifferences(usual, loaded),
      differing.filter((name) => !views.includes(name)).map((name) => `The rows of ${name} differ`),
      usual.history.join() === loaded.history.join() ? [] : 'The files change the history themselves',
    ].flat();
    if (fault === undefined) return;
    const remedy = 'Nothing was written. Give --to a migration before the one that makes this.';
    throw new MigrationFailedError(`The checkpoint did not pass its proof. ${fault}.`, remedy);
  });
}

function refuseImported({ settings }: Run, files: MigrationFile[], all: MigrationFile[]): void {
  const others = new Set(all.map(({ path }) => path));
  for (const later of all.slice(files.length)) {
    const texts = filesReachedFrom(later.path, settings.cwd, others).map((path) => readFileSync(path, 'utf8'));
    const isNamed = (name: string): boolean =>
      texts.some((text) => [...`'"\``].some((quote) => text.includes(`/${name}${quote}`)));
    const used = files.find(({ name, stem }) => isNamed(name) || isNamed(stem));
    if (!used) continue;
    throw new InputError(
      `${later.name} imports ${used.name}, which --prune would delete.`,
      'Squash that one too, with a later --to, or leave --prune out.',
    );
  }
}

/**
 * Lists the project's other files that the migrations use, with their checksums. It also warns of migrations that read
 * environment variables, since no checksum shows when those change.
 */
function helpersOf({ settings, log }: Run, files: MigrationFile[], all: MigrationFile[]): Checksummed[] {
  const { dir, cwd } = settings;
  const own = new Set([join(dir, CHECKPOINT), ...all.flatMap(({ path, downPath }) => [path, downPath])]);
  const helpers = new Set<string>();
  const readers = files.filter(({ path, isPruned }) => {
    const used = isPruned ? [] : filesReachedFrom(path, cwd, own);
    for (const other of used) if (other !== path) helpers.add(other);
    return used.some((each) => READS_VARIABLES.test(readFileSync(each, 'utf8')));
  });
  if (readers.length) {
    const migrations = namesOf(readers);
    log.warn(
      'checkpoint.environment',
      `The checkpoint keeps what these do in this environment, since they read its variables: ${listSome(migrations)}.`,
      {
        migration: migrations[0],
        migrations,
        remedy:
          'If they do something else in production, squash with its variables, or set MIGRATE_CHECKPOINT=false there.',
      },
    );
  }
  return [...helpers]
    .sort()
    .map((path) => ({ name: relative(dir, path).replaceAll(sep, '/'), checksum: checksumOf(path) }));
}

/**
 * Writes the checkpoint under another name and then renames it. The old checkpoint may be all that is left of pruned
 * files, so it must never be replaced by a half-written one.
 */
function keep(run: Run, text: string): void {
  const path = join(run.settings.dir, CHECKPOINT);
  writeOutput({ ...run, log: { ...run.log, info: run.log.debug } }, `${path}.new`, text);
  renameSync(`${path}.new`, path);
  run.log.info('file.created', `Wrote ${relative(run.settings.cwd, path)}`, { path });
}
