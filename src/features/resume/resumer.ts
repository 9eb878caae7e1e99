import {
  HalfAppliedError,
  ignore,
  type LockstepError,
  messageOf,
  MigrationFailedError,
  shorten,
} from '../../base/errors';
import { RESUME_KEY } from '../../database/engine';
import type { Query, Sent, SessionDriver } from '../../database/session-driver';
import type {
  Answered,
  AttemptView,
  Execute,
  HalfApplied,
  Intercept,
  Interceptor,
  Outgoing,
} from '../../execute/interceptor';
import { BY_HAND, halfApplied } from '../../history/checks';
import type { Account } from '../../history/journal';
import { count } from '../../log/log';
import { hasLiterals } from '../../sql/mask';
import type { Statement } from '../../sql/statement';
import { namesIn } from '../../sql/tokens';
import { accountOf, isCommittedChange, pack, type ResumeRecord, TOO_LONG, unpack } from './record';
import { Recorder, type Summary } from './recorder';
import { type Objection, Replayer, STALE_REMEDY } from './replayer';
import { isSealed, seal, unseal } from './seal';
import { canBeSettled, isLarge, type Line, readLines, shapesOf } from './shapes';
import { StaleWork } from './stale-work';

// A record is written ahead of this many statements of a file, and after that only for large tables. Writing it takes
// longer than a change to a small table, during which a kill is unlikely.
const ALWAYS_KEPT = 5;
const NO_KEY = {
  toWrite: `this role may neither read nor create ${RESUME_KEY}, with which its record would be encrypted`,
  toRead: `its record is encrypted, and this role may not read ${RESUME_KEY}, or a restore has made that anew`,
};

/** Gives each attempt of one run its resumer. */
export function resumers(): Intercept {
  const stale = new StaleWork();
  return (attempt) => new Resumer(attempt, stale);
}

/** Records how far a file gets and, where it is half-applied already, takes it past what had committed. */
class Resumer implements Interceptor {
  /** A resume is "replaying" until it is past what had committed. */
  private stage: 'recording' | 'replaying';
  private replayer?: Replayer;
  private recorder: Recorder;
  /**
   * The journal holds a record for this file. It must be replaced or removed before the next change makes it untrue.
   */
  private isStored: boolean;
  private kept = 0;
  private followsStaleWork: boolean;
  /** The tables that were found to be small. They are forgotten whenever the file may have written rows. */
  private readonly smallTables = new Set<string | undefined>();

  /** @param stale is for the whole run, since a later file may drop what the resumed one had copied. */
  constructor(
    private readonly attempt: AttemptView,
    private readonly stale: StaleWork,
  ) {
    const { state, account } = attempt.step.migration;
    this.stage = state === 'half-applied' ? 'replaying' : 'recording';
    this.isStored = account !== undefined;
    this.followsStaleWork = !stale.isEmpty && !attempt.run.settings.acceptStale;
    this.recorder = new Recorder(attempt.run, attempt.parser);
  }

  async begin(): Promise<void> {
    if (this.stage === 'recording') return;
    const { run, database, step, mark, parser, lifetime } = this.attempt;
    const { engine } = database;
    const { name: migration, account } = step.migration;
    const stored = account?.packed ?? '';
    const packed = isSealed(stored) ? await unseal(stored, engine) : stored;
    if (packed === undefined) return this.refuse({ why: NO_KEY.toRead });
    const record = unpack(packed);
    if (!record) return this.refuse({ why: 'its record is of another version of Lockstep, or of Node' });
    if (this.unseenWork) return this.refuse({ why: this.unseenWork });

    if (record.followsStaleWork) this.followsStaleWork = this.stale.mayHaveReadAny = true;
    const lines = await readLines(engine, run.settings, record.names);
    await this.settle(record, lines);
    const done = record.entries.filter(isCommittedChange).length;
    mark.statementDone(done);
    this.recorder = new Recorder(run, parser, record);
    this.replayer = new Replayer(record, this.stale, {
      dialect: parser.dialect,
      acceptsStale: run.settings.acceptStale,
      leadElsewhere: (reads) => lifetime.ownWork(engine.sessionDriver.leadElsewhere(reads, [])),
      stop: (objection) => this.stop(objection),
      refuse: (objection) => this.refuse(objection),
      goLive: async () => {
        await lifetime.ownWork(this.dropLeftovers(record, lines));
        this.stage = 'recording';
        const message = `Resuming ${migration} after ${count(done, 'statement')} that had committed`;
        run.log.info('migration.resumed', message, { migration, statements: done });
      },
    });
  }

  relay(statements: Statement[], next: Execute): Promise<unknown> {
    for (const statement of statements) this.recorder.issued(statement);
    if (this.replayer) return this.replayer.relay(statements, next);
    for (const { facts, text } of this.attempt.run.settings.acceptStale ? [] : statements) {
      const why = this.stale.objectionTo(facts);
      if (!why) continue;
      this.attempt.mark.followsStaleWork = true;
      return this.stop({ why, remedy: STALE_REMEDY, statement: text });
    }
    return next(statements);
  }

  async send({ driver, query, how }: Outgoing, next: () => Promise<Sent>): Promise<Sent> {
    if (query.facts.kind !== 'schema' && query.facts.kind !== 'read') this.smallTables.clear();
    const mayMatter = this.stage === 'recording' && how !== 'check' && query.facts.kind !== 'read';
    if (mayMatter && (this.isStored || canBeSettled(query))) {
      await this.attempt.lifetime.ownWork(this.storeAhead(driver, query));
    }
    return next();
  }

  answered(answer: Answered): void {
    if (this.stage === 'recording') this.recorder.answered(answer);
  }

  committed(driver: SessionDriver): void {
    this.recorder.end(driver, 'COMMIT');
  }

  returned(): void {
    const missing = this.replayer?.missing;
    if (missing) throw this.refusal(`a statement that had finished is missing now: ${missing.shown}`);
  }

  closingSql(): string[] {
    const { database, step } = this.attempt;
    return this.isStored ? database.store.putAccount(step.migration.name, undefined) : [];
  }

  async halfApplied({ cause, isRolledBack, error, write }: HalfApplied): Promise<LockstepError> {
    const { database, mark, step, run } = this.attempt;
    const { store, engine } = database;
    if (this.stage !== 'recording') {
      await store.write(mark.clearSql());
      return cause instanceof HalfAppliedError
        ? cause
        : this.refusal(`it failed before it got there (${messageOf(cause)})`);
    }
    const summary = this.recorder.summary(cause);
    const mayRemain =
      !engine.hasTransactionalDdl && this.recorder.hasTakenBack && !(await engine.sessionDriver.cleanUp());
    if (!isRolledBack || mayRemain) summary.obstacle ??= 'a rollback may have left some of its work behind';
    const account = await this.accountOf(summary);
    await write(store.putAccount(step.migration.name, account));
    if (!(error instanceof HalfAppliedError)) return error;
    const { details, remedy } = halfApplied({ ...step.migration, account }, step.direction, run.settings, '');
    const advice = error.remedy.slice(0, error.remedy.indexOf(BY_HAND));
    return Object.assign(error, {
      remedy: advice + remedy,
      details: { ...error.details, committed: details.committed },
    });
  }

  private get unseenWork(): string | undefined {
    const { externalAccess } = this.attempt.step.script;
    return externalAccess && `it ${externalAccess}, so it may have written over a connection of its own`;
  }

  /**
   * A kill leaves no time to write a record. So one is written ahead of each statement for which the schema will show
   * later whether it finished.
   */
  private async storeAhead(driver: SessionDriver, query: Query): Promise<void> {
    const { database, state, step } = this.attempt;
    const mayKeep = state.sessionCount === 1 && !driver.isDisturbed && canBeSettled(query);
    const isWorthIt = mayKeep && (++this.kept <= ALWAYS_KEPT || (await this.mayTakeLong(query)));
    const account = isWorthIt ? await this.accountOf(this.recorder.summary(undefined, true), query) : undefined;
    if (!account?.packed && !this.isStored) return;

    const statements = database.store.putAccount(step.migration.name, account?.packed ? account : undefined);
    if (!driver.isDisturbed && !query.facts.looksBack) await driver.writeMetadata(statements);
    else if (!(await database.connections.onMonitorConnection((connection) => connection.query(statements[0]!)))) {
      throw new Error('Lockstep needs a second connection to keep its record, and could not get one.');
    }
    this.isStored = Boolean(account?.packed);
  }

  private async mayTakeLong(query: Query): Promise<boolean> {
    const table = query.facts.locks[0]?.table.name;
    if (this.smallTables.has(table)) return false;
    if (!table || (await isLarge(table, this.attempt.database.engine))) return true;
    this.smallTables.add(table);
    return false;
  }

  /** @param next is the statement that is about to be sent, if the record is written ahead of one. */
  private async accountOf(
    { obstacle = this.unseenWork, guesses, hasValues, ...summary }: Summary,
    next?: Query,
  ): Promise<Account> {
    const { entries } = summary;
    if (obstacle) return accountOf(entries, obstacle);
    const { engine } = this.attempt.database;
    const { dialect } = this.attempt.run.settings.target;
    const nextNames = next ? namesIn(next.text, dialect) : [];
    const known = [...summary.names, ...summary.builds, ...nextNames];
    const lines = await readLines(engine, this.attempt.run.settings, [...known, ...guesses]).catch(ignore);
    if (!lines) return accountOf(entries, 'the definitions of its tables could not be read');

    const { shapes, digest } = shapesOf(lines, nextNames);
    const packed = pack({
      ...summary,
      followsStaleWork: this.followsStaleWork || this.attempt.mark.followsStaleWork,
      shapes,
      names: [...new Set([...known, ...Object.keys(shapes).map((owner) => owner.toLowerCase())])],
      builds: [...summary.builds, ...nextNames],
      inDoubt: next && { entry: this.recorder.entryFor(next), names: nextNames, digest },
    });
    if (!packed) return accountOf(entries, TOO_LONG);
    // Only PostgreSQL's record is encrypted. On MySQL nobody can read the journal without having been granted that
    // right.
    const isSecret = dialect === 'postgres' && (hasValues || (next && hasLiterals(next.text, dialect)));
    const stored = isSecret ? await seal(packed, engine) : packed;
    return { ...accountOf(entries, stored ? undefined : NO_KEY.toWrite), packed: stored };
  }

  /** Checks that the schema is as the run left it, and finds out whether a statement in doubt was finished. */
  private async settle(record: ResumeRecord, lines: Line[]): Promise<void> {
    const { inDoubt, entries } = record;
    const { shapes, digest } = shapesOf(lines, inDoubt?.names);
    const altered = Object.keys({ ...shapes, ...record.shapes }).find((name) => shapes[name] !== record.shapes[name]);
    if (altered) await this.refuse({ why: `${altered} has been altered since` });
    if (inDoubt && digest !== inDoubt.digest) entries.push(inDoubt.entry);
    // What came after the last change simply runs again.
    entries.length = entries.findLastIndex(({ role, isRequired }) => isRequired && role !== 'setting') + 1;
  }

  private async dropLeftovers({ builds }: ResumeRecord, lines: Line[]): Promise<void> {
    const { main } = this.attempt.database.engine;
    for (const { dropSql, names } of lines) {
      if (dropSql && builds.includes(names[0]!) && main.transaction === 'none') await main.query(dropSql);
    }
  }

  private refusal(why: string): HalfAppliedError {
    const { step, run } = this.attempt;
    const { name } = step.migration;
    const account = { ...step.migration.account!, obstacle: '' };
    const message = `${name} is half-applied and was not resumed: ${why.replace(/[.;]?$/, '.')} Nothing was changed.`;
    return halfApplied({ ...step.migration, account }, step.direction, run.settings, message);
  }

  private stop(objection: Objection): Promise<never> {
    const error = new MigrationFailedError(`The resume stopped, because ${objection.why}.`, '');
    return this.attempt.lifetime.fail(advised(error, objection));
  }

  private refuse(objection: Objection): Promise<never> {
    return this.attempt.lifetime.fail(advised(this.refusal(objection.why), objection));
  }
}

function advised(error: LockstepError, { remedy = '', statement }: Objection): LockstepError {
  if (statement) error.details.statement = shorten(statement, 10_000);
  return Object.assign(error, { remedy: `${remedy} ${error.remedy}`.trim() });
}
