import { HalfAppliedError, HistoryMismatchError, type LockstepError } from '../../base/errors';
import type { MigrationFile } from '../../migrations/folder';
import { isMysql8OrLater } from '../../dialects/mysql/version';
import { breakages } from './rules/breakage';
import { brokenDependents } from './rules/broken-dependents';
import { lossyConversions } from './rules/conversions';
import { lostDependencies } from './rules/dependencies';
import { differences } from '../../schema/differences';
import { type Finding, finding } from './findings/findings';
import { MysqlWatcher } from './watchers/mysql-watcher';
import { withoutEffect } from './rules/no-effect';
import { PostgresWatcher } from './watchers/postgres-watcher';
import { isRelation, type Schema, type SchemaObject, type Schemas } from '../../schema/schema';
import { sideEffects } from './rules/side-effects';
import type { DirectionResult, RehearsalDatabase } from './rehearsal-database';
import { isIrreversible, undoDifferences } from './rules/undo-check';
import type { Watcher } from './watchers/watcher';

/** What came of running one migration up, down and up again. */
export interface Trial {
  upSql: string[];
  undoSql: string[];
  durationMs: number;
  /** The strongest lock that `up` took on each table that was there before. */
  locks: Record<string, string>;
  findings: Finding[];
  /** Why the first `up` failed, in which case there is no verdict. */
  failure?: string;
  /** Whether the trial left the schema as a single `up` leaves it, so that the next file can be tried on it. */
  isSound: boolean;
  /** The tables and views that the file created, as opposed to renamed. */
  made: string[];
  /** The labels of the tables and columns whose data it copied. */
  copied: string[];
}

type Undone = Pick<Trial, 'undoSql' | 'findings' | 'isSound'>;

const relationsIn = (schema: Schema): SchemaObject[] => [...schema.values()].filter(isRelation);

/** What the earlier files of a branch have made, and production does not have yet. */
export interface Unreleased {
  /** The schema before the branch's files. Without it, each file is taken as a release of its own. */
  base?: Schema;
  relations: string[];
  copied: string[];
}

export async function tryMigration(
  scratch: RehearsalDatabase,
  file: MigrationFile,
  unreleased: Unreleased,
): Promise<Trial & { error?: LockstepError }> {
  const before = await scratch.schema();
  const inUse = relationsIn(before).filter(({ name }) => !unreleased.relations.includes(name));
  const watcher = watcherFor(scratch, before, inUse);
  const wereEmpty = await scratch.emptyOf(inUse.filter(({ kind }) => kind === 'table'));
  const up = await scratch.take(file, 'up', watcher.observe);
  const run = { upSql: up.sql, durationMs: Math.max(up.durationMs - watcher.overheadMs, 0), locks: watcher.locks };
  if (up.failure) {
    return {
      ...run,
      undoSql: [],
      findings: [],
      made: [],
      copied: [],
      isSound: false,
      failure: up.failure.message,
      error: up.failure,
    };
  }

  const after = await scratch.schema();
  const schemas = { released: unreleased.base ?? before, before, after };
  scratch.footprintOf(file).noteSchemas(schemas, scratch.dialect);
  const seen = watcher.findings(schemas, unreleased.copied);
  const findings = [
    ...seen,
    ...breakages(inUse, schemas, up.script, watcher.names),
    ...lossyConversions(schemas, up.script).filter(
      (one) => !seen.some(({ rule, object }) => rule === one.rule && object === one.object),
    ),
    ...lostDependencies(schemas),
    ...brokenDependents(schemas, scratch.dialect),
    ...withoutEffect(schemas, up.script),
    ...sideEffects(schemas, up.script),
  ];
  // This is not reported on MySQL, where it would be true of every migration. Nor is it for a backfill, which runs as a
  // plain loop here, but in production has a cursor and is never half-applied.
  if (scratch.database.engine.hasTransactionalDdl && up.notAtomic && !up.isBackfill) {
    const remedy =
      up.sql.length === 1
        ? 'Nothing more: that statement has a migration to itself, which is the safest form.'
        : 'Keep changes to the schema and changes to rows in migrations of their own. If its tables are small, export "transaction: true" instead.';
    findings.push(
      finding(
        'not-atomic',
        file.name,
        `It runs without a transaction, so a crash would leave it half-applied: ${up.notAtomic}.`,
        remedy,
      ),
    );
  }
  const [old, now] = [before, after].map((schema) => relationsIn(schema).map(({ name }) => name)) as [
    string[],
    string[],
  ];
  // If a table has gone, a new one may be that table renamed. Then nothing counts as newly made.
  const made = inUse.every(({ name }) => after.has(`table ${name}`) || !before.has(`table ${name}`))
    ? now.filter((name) => !old.includes(name))
    : [];
  const undone = await tryUndo(scratch, file, schemas, watcher, up, wereEmpty);
  const losesNothingOld = ({ rule, object }: Finding): boolean =>
    rule === 'data-loss' && object.startsWith('column ') && !schemas.released.has(object);
  return {
    ...run,
    ...undone,
    made,
    copied: watcher.losses.copies.labels(),
    findings: [...findings, ...undone.findings].filter((each) => !losesNothingOld(each)),
  };
}

function watcherFor(
  { database: { engine }, readParts }: RehearsalDatabase,
  before: Schema,
  inUse: SchemaObject[],
): Watcher {
  const stored = inUse.filter(({ kind }) => kind !== 'view');
  if (engine.hasTransactionalDdl) return new PostgresWatcher(before, stored, readParts);
  return new MysqlWatcher(before, stored, isMysql8OrLater(engine.version));
}

async function tryUndo(
  scratch: RehearsalDatabase,
  file: MigrationFile,
  { before, after }: Schemas,
  up: Watcher,
  upResult: DirectionResult,
  wereEmpty: SchemaObject[],
): Promise<Undone> {
  const heirs = up.names.heirs(after);
  const down = watcherFor(
    scratch,
    after,
    [...new Set(heirs.values())].filter(({ kind }) => kind === 'table'),
  );
  const { sql: undoSql, script, failure, sent } = await scratch.take(file, 'down', down.observe);
  const severity = isIrreversible(before, after) ? 'note' : undefined;
  const noUndo = (why: string, remedy: string): Undone => ({
    undoSql,
    findings: [
      finding(
        'no-undo',
        file.name,
        `${why}, so it cannot be reverted.`,
        `${remedy}, or accept this rule in the file.`,
        severity,
      ),
    ],
    isSound: true,
  });
  if (failure instanceof HistoryMismatchError) return noUndo('It has no "down"', 'Add one');
  if (failure) {
    const remedy =
      failure.details.database?.code === 'ER_DROP_INDEX_FK'
        ? 'MySQL dropped the foreign key\'s own index when "up" gave it another. In "down", first call addIndex for the key\'s column, under the name that its index had.'
        : 'Correct "down". If it cannot be reverted, remove "down" or accept this rule in the file.';
    const fails = finding(
      'undo-fails',
      file.name,
      failure.message,
      remedy,
      failure.details.database ? undefined : severity,
    );
    return { undoSql, findings: [fails], isSound: !(failure instanceof HalfAppliedError) };
  }

  const afterUndo = await scratch.schema();
  // A `down` that sent no query may still have worked over a connection of its own, so the schema is compared too.
  if (sent.queries === 0 && upResult.sent.changes > 0 && differences(after, afterUndo).length === 0) {
    await scratch.recordAgain(file);
    // A backfill needs no `down`, since undoing the file that added its columns removes the values too.
    return upResult.isBackfill
      ? { undoSql, findings: [], isSound: true }
      : noUndo('Its "down" does nothing', 'Fill it in');
  }
  const losses = down.losses.ofDown(up.losses, heirs, wereEmpty, after, afterUndo);
  const findings = undoDifferences({ before, after, afterUndo, up: upResult.script, down: script });
  const again = (await scratch.take(file, 'up')).failure;
  if (!again) {
    return {
      undoSql,
      findings: [...findings, ...losses],
      isSound: differences(after, await scratch.schema()).length === 0,
    };
  }

  const message = `After the undo, "up" does not run again. ${again.message}`;
  const meetsItsValue =
    again.details.database?.code === '42710' && /\badd\s+value\b/i.test(again.details.statement ?? '');
  const fails = meetsItsValue
    ? finding(
        'undo-fails',
        file.name,
        message,
        'An enum value cannot be removed, so send ADD VALUE IF NOT EXISTS.',
        'note',
      )
    : finding('undo-fails', file.name, message, 'Make "down" remove all that "up" makes, rows included.');
  const left = meetsItsValue ? findings : findings.map((each) => ({ ...each, severity: 'error' as const }));
  return { undoSql, findings: [...left, fails, ...losses], isSound: false };
}
