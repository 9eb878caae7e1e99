import { codeOf, ignore, LockstepError, messageOf, shorten } from '../base/errors';
import { Serial } from '../base/serial';
import { Backoff, TableBusyError } from '../context/backoff';
import type { Query, Sent, SessionDriver } from '../database/session-driver';
import { type Action, type Event, IDLE, type Phase, type Sending, type Verdict } from '../policy/states';
import { dropsBooks } from '../sql/metadata-tables';
import { splitSql } from '../sql/split';
import { canWrite, parseQuery, type Statement } from '../sql/statement';
import type { Attempt } from './attempt';
import type { Exchange } from './interceptor';
import { LockMonitor } from './lock-monitor';

// Long enough for a file to return, and too short for the application to mind.
const HOLD_COMMIT_MS = 50;
// PostgreSQL's codes: only there is a query sent in pieces, or a statement interrupted.
const SYNTAX_ERROR = '42601';
const CANCELLED = '57014';
// As either driver gives it.
const NOTHING_DONE = { rows: [], rowCount: 0, affectedRows: 0, insertId: 0, warningStatus: 0 };

/** One connection's share of a file. It tells the policy what happens, and does what the policy says. */
export class Session {
  phase: Phase = IDLE;
  /** The file's queries, in order. */
  readonly queue = new Serial();
  /** One event at a time. A query that pauses leaves room for the others. */
  readonly turns = new Serial();
  readonly lookout: LockMonitor;
  private hasBegun = false;
  private holdTimer?: NodeJS.Timeout;

  constructor(
    private readonly attempt: Attempt,
    readonly work: SessionDriver,
  ) {
    this.lookout = new LockMonitor(attempt, this);
  }

  /** Not one that MySQL began by itself, with autocommit off. */
  get hasOwnTransaction(): boolean {
    return this.phase.name === 'own' && this.hasBegun;
  }

  /** The pieces of one query. Several give a list of results, as they do in pg. */
  execute(statements: Statement[]): Promise<unknown> {
    return this.queue.run(async () => {
      const wasInTransaction = this.phase.name === 'own';
      const results: unknown[] = [];
      for (const statement of statements) {
        try {
          results.push(await this.perform(statement));
        } catch (error) {
          // Sent whole, the query would not have got as far as its BEGIN.
          const neverBegan = !wasInTransaction && (statement.isImplicit || codeOf(error) === SYNTAX_ERROR);
          if (neverBegan && this.phase.name === 'own') await this.perform(parseQuery('ROLLBACK', 'postgres')[0]!);
          throw error;
        }
      }
      return results.length === 1 ? results[0] : results.flat();
    });
  }

  /** Outside a transaction each would commit by itself, and a resume answers them one by one. */
  takesBatch(statement: Statement): Promise<boolean> {
    return this.turns.run(async () => {
      const isOpen = this.phase.name !== 'idle' && this.phase.name !== 'due' && this.work.status === 'open';
      const isFresh = this.attempt.isLive && this.attempt.step.migration.state !== 'half-applied';
      return isOpen && isFresh && (await this.attempt.ownWork(() => this.work.takesBatch(statement)));
    });
  }

  /** For an event that is no query. It waits for the gap between two statements. */
  notify(event: Event): Promise<void> {
    return this.turns.run(async () => {
      if (this.attempt.isLive) await this.apply(event);
    });
  }

  renewSession(): Promise<void> {
    return this.turns.run(async () => {
      if (this.attempt.isLive && this.phase.name === 'idle') {
        await this.attempt.ownWork(() => this.work.reset('rollback'));
      }
    });
  }

  private async perform(statement: Statement): Promise<unknown> {
    const { attempt, work } = this;
    if (!attempt.books.admits(statement)) return NOTHING_DONE;
    const backoff = new Backoff(attempt.run, attempt.name);
    this.lookout.statementBegins();
    for (let isRetry = false; ;) {
      const { verdict, outcome, result, error } = await this.turns.run(() => this.exchange(statement, isRetry));
      const busy = (): TableBusyError => new TableBusyError(work.connection.blockers, statement.text);
      if (verdict === 'abort' && outcome === 'interrupted') attempt.abort(busy().asGivingWay());
      if (verdict === 'abort' || error instanceof LockstepError) attempt.abort(outcome === 'busy' ? busy() : error);
      // On its way through the file it gains the line that sent it.
      if (verdict === 'abort' && outcome === 'failed') throw error;
      await attempt.assertLive();
      if (verdict === 'reply' && outcome === 'done') return result;
      if (verdict === 'reply') throw error;
      isRetry = verdict === 'resend-later';
      if (isRetry) await attempt.backOff(backoff, busy());
    }
  }

  private async exchange(statement: Statement, isRetry: boolean): Promise<Exchange & { verdict: Verdict }> {
    const { attempt, work } = this;
    await attempt.assertLive();
    const query = await attempt.ownWork(() => work.classify(statement, attempt.standing.wish));
    if (dropsBooks(query, attempt.database.engine.tables)) query.outside ??= 'it drops the history or the journal';
    if (canWrite(query)) attempt.mark.statementBegins(query.text);

    const how = (await this.apply({ type: 'query', query, status: work.status }, query)) as Sending;
    const isWrapped = how === 'send-wrapped' || how === 'send-as-if-alone';
    query.isUnguarded = attempt.loops.needsNoSavepoint(query, attempt.standing.wish) && isWrapped;
    await attempt.ownWork(async () => attempt.companion.beforeSending?.(work, query));
    await attempt.assertLive();
    const statusBefore = work.status;
    const exchange = await this.send(query, how, isRetry);
    const { outcome, finding, error } = exchange;
    if (outcome === 'done' && canWrite(query)) attempt.mark.statementDone(query.batched);
    this.hasBegun = work.status !== 'none' && (this.hasBegun || query.kind === 'begin');

    const { holdsUp, interruption } = this.lookout;
    const said = outcome === 'refused' ? messageOf(error) : interruption?.because;
    const answer = { type: 'answer', query, outcome, status: work.status, finding, holdsUp, said } as const;
    const tell = (verdict: Action | undefined): void =>
      attempt.companion.answered?.(work, { query, how, statusBefore, isFinal: verdict === 'reply', ...exchange });
    return { verdict: (await this.apply(answer, undefined, tell)) as Verdict, ...exchange };
  }

  private async send(query: Query, how: Sending, isRetry: boolean): Promise<Exchange> {
    const { attempt, work, lookout } = this;
    lookout.sending(query, work.limitMs(isRetry));
    try {
      if (how !== 'send-with-mark') return { outcome: 'done', ...(await this.observe(query, how)) };
      return await attempt.mark.commitWith(async (mark) => {
        await work.join(mark);
        return { outcome: 'done', ...(await work.send(query, how)) };
      });
    } catch (error) {
      attempt.run.secrets.noteFailure(shorten(query.text, 1_000_000), query.values);
      // Nobody knows how far a statement got whose connection is gone.
      if (work.connection.lost) {
        return { outcome: canWrite(query) || query.kind === 'commit' ? 'partial' : 'failed', error };
      }
      if (query.hasOwnLimit) attempt.ownTimeouts.add(error);
      if (query.isUnguarded && !query.hasOwnLimit && attempt.database.engine.isBusy(error)) {
        return { outcome: 'interrupted', error };
      }
      const interruption = codeOf(error) === CANCELLED ? lookout.interruption : undefined;
      return { outcome: interruption?.outcome ?? work.outcomeOf(query, error), error };
    } finally {
      lookout.answered();
    }
  }

  private observe(query: Query, how: Sending): Promise<Sent> {
    const { attempt, work, phase } = this;
    const { log, secrets } = attempt.run;
    for (const { text } of !log.showsSql ? [] : query.batched ? splitSql(query.text, 'postgres') : [query]) {
      log.debug('sql', secrets.redactSql(shorten(text, 10_000)), { migration: attempt.name });
    }
    const send = (): Promise<Sent> => work.send(query, how);
    return attempt.companion.observe?.(work, query, send, phase.name === 'postponing' && !!query.cancelling) ?? send();
  }

  /** Takes one step of the policy. Gives the last action, which is for the caller if it is a sending or a verdict. */
  private async apply(
    event: Event,
    query?: Query,
    tell?: (last: Action | undefined) => void,
  ): Promise<Action | undefined> {
    const { attempt, work } = this;
    const before = this.phase;
    const { state, actions, because } = attempt.database.engine.policy({ phase: before, ...attempt.standing }, event);
    const { phase, wish, hasCommitted, mayReplay } = state;
    this.phase = phase;
    attempt.advance(
      { wish, hasCommitted, mayReplay },
      because,
      event.type === 'answer' && event.outcome === 'interrupted',
    );
    if (phase.name !== before.name) this.entered(phase);

    tell?.(actions.at(-1));
    // Most steps have nothing but their last action.
    if (!actions.some((action) => /^(?:begin|mark|commit-)/.test(action))) return actions.at(-1);
    await attempt.ownWork(async () => {
      for (const action of actions) {
        if (action === 'begin') await work.begin(query!);
        if (action === 'mark') await attempt.mark.save(work, query);
        if (action === 'commit-with-mark') await attempt.mark.commitWith((mark) => work.commit(mark));
        if (action === 'commit-empty') await work.commit([]);
        if (action.startsWith('commit-')) attempt.companion.committed?.(work);
      }
    });
    return actions.at(-1);
  }

  private entered({ name }: Phase): void {
    this.work.connection.postponingSince = name === 'postponing' ? performance.now() : undefined;
    clearTimeout(this.holdTimer);
    if (name === 'due') {
      this.holdTimer = setTimeout(() => void this.notify({ type: 'timer' }).catch(ignore), HOLD_COMMIT_MS);
    }
  }

  close(): void {
    clearTimeout(this.holdTimer);
    Object.assign(this.work.connection, { postponingSince: undefined, onWatch: ignore });
  }
}
