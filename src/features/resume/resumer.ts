import {
  HalfAppliedError,
  ignore,
  type LockstepError,
  messageOf,
  MigrationFailedError,
  shorten,
} from '../../base/errors';
import type { Account } from '../../history/journal';
import type { Query, SessionDriver } from '../../database/session-driver';
import { readText } from '../../migrations/text';
import { count } from '../../log/log';
import { BY_HAND, halfApplied } from '../../history/checks';
import type { Attempt } from '../../execute/attempt';
import type { Answered, Interceptor, Execute } from '../../execute/interceptor';
import type { Statement } from '../../sql/statement';
import { namesIn } from '../../sql/tokens';
import { accountOf, isCommittedChange, pack, type ResumeRecord, TOO_LONG, unpack } from './record';
import { Recorder, type Summary } from './recorder';
import { Replayer } from './replayer';
import { canBeSettled, type Line, mayTakeLong, readLines, shapesOf } from './shapes';

// A record costs more than a change to a small table, in which a kill is unlikely to fall.
const ALWAYS_KEPT = 5;

/** Records how far a file gets and, where it is half-applied already, takes it past what had committed. */
export class Resumer implements Interceptor {
  /** A resume is "replaying" until it is past what had committed. */
  private stage: 'recording' | 'replaying';
  private replayer?: Replayer;
  private recorder: Recorder;
  /** The journal has a record, which the next change would make untrue. */
  private isStored: boolean;
  private kept = 0;

  constructor(private readonly attempt: Attempt) {
    const { state, account } = attempt.step.migration;
    this.stage = state === 'half-applied' ? 'replaying' : 'recording';
    this.isStored = account !== undefined;
    this.recorder = new Recorder(attempt.run);
  }

  async begin(): Promise<void> {
    if (this.stage === 'recording') return;
    const { attempt } = this;
    const { run, database, name, step, mark } = attempt;
    attempt.standing = { wish: 'never', hasCommitted: true, mayReplay: false };
    await mark.save(database.engine.work);
    const progress = unpack(step.migration.account?.packed ?? '');
    if (!progress) return this.refuse('its record is of another version of Lockstep, or of Node');
    if (this.unseenRoad) return this.refuse(this.unseenRoad);

    const lines = await readLines(database.engine, progress.names);
    await this.settle(progress, lines);
    const done = progress.entries.filter(isCommittedChange).length;
    mark.statementDone(done);
    this.recorder = new Recorder(run, progress);
    const file = step.migration.file!;
    this.replayer = new Replayer(progress, {
      dialect: run.settings.target.dialect,
      mentions: (pattern) => pattern.test(readText((step.direction === 'down' && file.downPath) || file.path).content),
      stop: (why, before) =>
        this.end(withClockAdvice(new MigrationFailedError(`The resume stopped, because ${why}.`, ''), before)),
      refuse: (why, before) => this.end(before ? withClockAdvice(this.refusal(why), before) : this.refusal(why)),
      goLive: async () => {
        await attempt.ownWork(() => this.dropLeftovers(progress, lines));
        this.stage = 'recording';
        const message = `Resuming ${name} after ${count(done, 'statement')} that had committed`;
        run.log.info('migration.resumed', message, { migration: name, statements: done });
      },
    });
  }

  relay(statements: Statement[], execute: Execute): Promise<unknown> {
    for (const statement of statements) this.recorder.issued(statement);
    return this.replayer?.relay(statements, execute) ?? execute(statements);
  }

  /** A kill leaves no time to write, so the record is written before each statement that the server can settle. */
  async beforeSending(work: SessionDriver, query: Query): Promise<void> {
    if (this.stage !== 'recording' || query.kind === 'read') return;
    const { database, router, name } = this.attempt;
    const mayKeep =
      router.lanes.length === 1 && !work.isDisturbed && canBeSettled(query, database.engine.hasTransactionalDdl);
    const isWorthIt = mayKeep && (++this.kept <= ALWAYS_KEPT || (await mayTakeLong(query, database.engine)));
    const account = isWorthIt ? await this.accountOf(this.recorder.summary(undefined, true), query) : undefined;
    if (!account?.packed && !this.isStored) return;

    const statements = database.store.putAccount(name, account?.packed ? account : undefined);
    if (!work.isDisturbed && !query.looksBack) await work.keepBooks(statements);
    else if (!(await database.connections.onMonitorConnection((spare) => spare.query(statements[0]!)))) {
      throw new Error('Lockstep needs a second connection to keep its record, and could not get one.');
    }
    this.isStored = Boolean(account?.packed);
  }

  answered(work: SessionDriver, answer: Answered): void {
    if (this.stage === 'recording') this.recorder.answered(work, answer);
  }

  committed(work: SessionDriver): void {
    this.recorder.end(work, 'COMMIT');
  }

  returned(): void {
    const missing = this.replayer?.missing;
    if (missing) throw this.refusal(`a statement that had finished is missing now: ${missing.shown}`);
  }

  closingSql(): string[] {
    return this.isStored ? this.attempt.database.store.putAccount(this.attempt.name, undefined) : [];
  }

  async halfApplied(cause: unknown, isRolledBack: boolean, error: LockstepError): Promise<LockstepError> {
    const { database, mark, name, step, run } = this.attempt;
    const { store, engine } = database;
    if (this.stage !== 'recording') {
      await store.write(mark.clearSql());
      return cause instanceof HalfAppliedError
        ? cause
        : this.refusal(`it failed before it got there (${messageOf(cause)})`);
    }
    const summary = this.recorder.summary(cause);
    const mayRemain = !engine.hasTransactionalDdl && this.recorder.hasTakenBack && !(await engine.work.cleanUp());
    if (!isRolledBack || mayRemain) summary.obstacle ??= 'a rollback may have left some of its work behind';
    const account = await this.accountOf(summary);
    await store.write([...mark.failureSql(cause), ...store.putAccount(name, account)]);
    if (!(error instanceof HalfAppliedError)) return error;
    const { details, remedy } = halfApplied({ ...step.migration, account }, step.direction, run.settings, '');
    const advice = error.remedy.slice(0, error.remedy.indexOf(BY_HAND));
    return Object.assign(error, {
      remedy: advice + remedy,
      details: { ...error.details, committed: details.committed },
    });
  }

  private get unseenRoad(): string | undefined {
    const { externalAccess, transaction } = this.attempt.step.script;
    return externalAccess && !transaction
      ? `it ${externalAccess}, so it may have written over a connection of its own`
      : undefined;
  }

  /** @param next is about to be sent. */
  private async accountOf(
    { obstacle = this.unseenRoad, guesses, ...summary }: Summary,
    next?: Query,
  ): Promise<Account> {
    const { entries } = summary;
    if (obstacle) return accountOf(entries, obstacle);
    const { engine } = this.attempt.database;
    const nextNames = next ? namesIn(next.text, this.attempt.run.settings.target.dialect) : [];
    const known = [...summary.names, ...summary.builds, ...nextNames];
    const lines = await readLines(engine, [...known, ...guesses]).catch(ignore);
    if (!lines) return accountOf(entries, 'the definitions of its tables could not be read');

    const { shapes, digest } = shapesOf(lines, nextNames);
    const packed = pack({
      ...summary,
      shapes,
      names: [...new Set([...known, ...Object.keys(shapes).map((owner) => owner.toLowerCase())])],
      builds: [...summary.builds, ...nextNames],
      inDoubt: next && { entry: this.recorder.entryFor(next), names: nextNames, digest },
    });
    return { ...accountOf(entries, packed ? undefined : TOO_LONG), packed };
  }

  /** Checks that the schema is as the run left it, and finds out whether a statement in doubt was finished. */
  private async settle(progress: ResumeRecord, lines: Line[]): Promise<void> {
    const { inDoubt, entries } = progress;
    const { shapes, digest } = shapesOf(lines, inDoubt?.names);
    const altered = Object.keys({ ...shapes, ...progress.shapes }).find(
      (name) => shapes[name] !== progress.shapes[name],
    );
    if (altered) await this.refuse(`${altered} has been altered since`);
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
    const { step, run, name } = this.attempt;
    const account = { ...step.migration.account!, obstacle: '' };
    const message = `${name} is half-applied and was not resumed: ${why.replace(/[.;]?$/, '.')} Nothing was changed.`;
    return halfApplied({ ...step.migration, account }, step.direction, run.settings, message);
  }

  private refuse(why: string): Promise<never> {
    return this.end(this.refusal(why));
  }

  private async end(error: LockstepError): Promise<never> {
    this.attempt.abort(error);
    await this.attempt.assertLive();
    throw error;
  }
}

function withClockAdvice(error: LockstepError, { text }: Statement): LockstepError {
  const advice = 'If the later time does this statement no harm, move it to a new migration, and resume without it.';
  error.details.statement = shorten(text, 10_000);
  return Object.assign(error, { remedy: `${advice} ${error.remedy}`.trim() });
}
