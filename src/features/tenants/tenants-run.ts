// The commands that may change a tenant. Each tenant gets an ordinary run, in a worker.
import { ConnectionError, HalfAppliedError, InputError, MigrationFailedError } from '../../base/errors';
import { glance } from '../../commands/look';
import { isUpToDate } from '../../commands/migrate';
import { withDatabase } from '../../commands/with-database';
import type { Outcome, Run } from '../../context/run';
import type { TenantResult } from '../../context/status';
import { remedyForHalfApplied } from '../../history/checks';
import { isMarked } from '../../history/survey';
import { count, formatDuration } from '../../log/log';
import { listMigrations, type MigrationFile } from '../../migrations/folder';
import { type Failure, failureOf, Failures } from './failures';
import type { Selection } from './listing';
import { inSlots, lookAtGroups } from './looks';
import { TenantsReporter } from './progress';
import type { Server } from './server';
import { reportStandings } from './standings';
import { runFor, type Tenant } from './tenant';
import { type Crash, Worker } from './worker';

const LISTS = ['applied', 'reverted', 'seeded', 'planned', 'recorded', 'deferred', 'legacyOptions'] as const;

export class TenantsRun {
  private readonly failures: Failures;
  private readonly outcomes = new Map<Tenant, Outcome>();
  private readonly workers: Worker[] = [];
  private readonly tenants: Tenant[];
  /** Set only for `up` without --seed, where reading a tenant's history can show that it needs no worker. */
  private readonly files?: MigrationFile[];

  constructor(
    private readonly run: Run,
    private readonly selection: Selection,
    private readonly server: Server,
    private readonly started: number,
  ) {
    const { settings, log } = run;
    this.failures = new Failures(run);
    this.tenants = [...selection.canaries, ...selection.others];
    if (settings.action === 'up' && !settings.seed) this.files = listMigrations(settings, log);
    const isAimed = settings.name ?? settings.to ?? settings.undoRelease ?? settings.all;
    if (this.tenants.length > 1 && (settings.step ?? (['undo', 'redo'].includes(settings.action) && !isAimed))) {
      throw new InputError(
        `With several tenants, ${settings.command} needs to be told which migrations, and not how many.`,
        'Tenants can stand at different places, and a second run would go further. Name them with --name, --to or --release.',
      );
    }
  }

  async carryOut(): Promise<void> {
    const { run, failures, selection, tenants } = this;
    const { settings, stop } = run;
    const progress = new TenantsReporter(run, tenants.length, () => [this.outcomes.size, failures.size]);
    let ending = '';
    try {
      const looks = await lookAtGroups(run, this.files ? tenants : [], this.server, (tenant) => this.look(tenant));
      const serve = async (tenant: Tenant, slot: number): Promise<void> => {
        const look = looks.get(tenant) ?? (await this.look(tenant));
        if (look === 'behind' || (look.failure && looks.has(tenant))) await this.serve(tenant, slot);
        else this.note(tenant, look.outcome, look.failure);
      };
      const goesOn =
        (most = Infinity) =>
        () =>
          !stop.isRequested && failures.size < most;
      await inSlots(selection.canaries, settings.concurrency, serve, goesOn(1));
      const hasCanaryFailed = failures.size > 0;
      if (!hasCanaryFailed) await inSlots(selection.others, settings.concurrency, serve, goesOn(settings.maxFailures));
      const left = tenants.length - this.outcomes.size;
      const why = stop.isRequested ? 'the run was stopped' : hasCanaryFailed ? 'a canary failed' : 'of --max-failures';
      if (left) ending = `, and ${left} ${left > 1 ? 'were' : 'was'} not started, because ${why}`;
    } finally {
      progress.end();
      await Promise.all(this.workers.map((worker) => worker.close()));
      this.report();
    }
    if (failures.size) throw failures.explain(tenants.length, ending);
    if (ending) stop.throwIfRequested();
  }

  /**
   * Checks whether a tenant is up to date. Any doubt or error counts as 'behind', and is left for the worker to run or
   * to explain. A failure to connect is returned instead, so that a worker does not wait for that server again.
   */
  private async look(tenant: Tenant): Promise<'behind' | { outcome: Outcome; failure?: Failure }> {
    const { files } = this;
    if (!files || tenant.isNew) return 'behind';
    try {
      const own = runFor(tenant, this.run);
      return (await withDatabase(own, (database) => isUpToDate(own, database, files)))
        ? { outcome: own.outcome }
        : 'behind';
    } catch (error) {
      return error instanceof ConnectionError
        ? { outcome: { applied: [], reverted: [] }, failure: failureOf(error) }
        : 'behind';
    }
  }

  private async serve(tenant: Tenant, slot: number): Promise<void> {
    const { run } = this;
    if (run.stop.isRequested) return;
    const { timeout } = run.settings;
    const result = await (this.workers[slot] ??= new Worker(run, timeout && this.started + timeout)).serve(tenant);
    if (result.type === 'done') this.note(tenant, result.outcome, result.failure);
    else this.note(tenant, { applied: [], reverted: [] }, await this.explain(tenant, result));
  }

  /** Only the database can say what a worker that has crashed left behind. */
  private async explain(tenant: Tenant, { how }: Crash): Promise<Failure> {
    const message = `The process that ran it ${how}`;
    const advice = 'If it ran out of memory, lower --concurrency, or give it more.';
    try {
      const own = runFor(tenant, this.run);
      const survey = await withDatabase(own, (database) => glance(database, []));
      const marked = survey?.migrations.find(isMarked)?.name;
      if (!survey) throw new ConnectionError(`${message}, and its history is still locked.`, 'Run it again.');
      if (!marked) throw new MigrationFailedError(`${message}, and left nothing half-applied.`, advice);
      const remedy = `${advice} ${remedyForHalfApplied(marked, own.settings)}`;
      throw new HalfAppliedError(`${message}, and ${marked} is half-applied.`, remedy, { migration: marked });
    } catch (error) {
      return failureOf(error);
    }
  }

  private note(tenant: Tenant, outcome: Outcome, failure?: Failure): void {
    const { applied, reverted } = outcome;
    this.outcomes.set(tenant, outcome);
    if (failure) return this.failures.add(tenant, failure);
    const standing = standingOf(outcome);
    const level = standing === NOTHING ? 'debug' : 'info';
    this.run.log[level]('tenant.done', `${tenant.name}: ${standing}`, { tenant: tenant.name, applied, reverted });
  }

  private report(): void {
    const { run, outcomes, failures, tenants } = this;
    for (const list of LISTS) {
      const names = new Set([...outcomes.values()].flatMap((outcome) => outcome[list] ?? []));
      if (names.size) run.outcome[list] = [...names];
    }
    if (run.settings.action === 'history') {
      run.outcome.history = tenants.flatMap((tenant) =>
        (outcomes.get(tenant)?.history ?? []).map((entry) => ({ ...entry, tenant: tenant.name })),
      );
    }
    const results = tenants.map((tenant): TenantResult => {
      const [outcome, failure] = [outcomes.get(tenant), failures.of(tenant)];
      const standing = standingOf(outcome, failure);
      const { applied = [], reverted = [] } = outcome ?? {};
      const exitCode = failure?.exitCode ?? (outcome && 0);
      return {
        name: tenant.name,
        standing,
        exitCode,
        applied,
        reverted,
        error: failure?.message,
        remedy: failure?.remedy,
      };
    });
    reportStandings(
      run.settings.action === 'history' ? { ...run, log: { ...run.log, info: run.log.debug } } : run,
      results,
    );
    run.outcome.headline = `${count(tenants.length, 'tenant')} done in ${formatDuration(Date.now() - this.started)}`;
  }
}

const NOTHING = 'nothing to do';

function standingOf(outcome: Outcome | undefined, failure?: Failure): string {
  if (failure) return failure.exitCode > 128 ? 'stopped' : 'failed';
  if (!outcome) return 'not started';
  const verbs = {
    reverted: 'reverted',
    applied: 'applied',
    seeded: 'seeded',
    recorded: 'recorded',
    planned: 'would run',
  } as const;
  const parts = Object.entries(verbs).flatMap(([list, verb]) => {
    const names = outcome[list as keyof typeof verbs] ?? [];
    // For `seed`, the two lists are the same.
    if (names.length === 0 || (list === 'applied' && names.join() === outcome.seeded?.join())) return [];
    return `${verb} ${names.length === 1 ? names[0] : count(names.length, 'file')}`;
  });
  return parts.join(', ') || NOTHING;
}
