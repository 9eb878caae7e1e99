import { groupBy } from '../../base/group-by';
import {
  ConnectionError,
  detailsOf,
  type ErrorDetails,
  HalfAppliedError,
  HistoryMismatchError,
  InputError,
  LockstepError,
  LockTimeoutError,
  messageOf,
  MigrationFailedError,
  PendingError,
  StoppedError,
} from '../../base/errors';
import type { Settings } from '../../config/settings';
import { withPlaceFlags } from '../../config/suggestions';
import type { Run } from '../../context/run';
import { count, listSome, shellWord } from '../../log/log';
import { flagFor, type Tenant } from './tenant';

const MOST_CAUSES_SHOWN = 4;
// What most needs a person comes first. Every code that is worth a retry comes after every code that is not.
const BY_URGENCY = [6, 5, 1, 2, 7, 4, 3, 143, 130];
const CLASSES = {
  ...{ 1: MigrationFailedError, 2: InputError, 3: ConnectionError, 4: LockTimeoutError },
  ...{ 5: HistoryMismatchError, 6: HalfAppliedError, 7: PendingError },
};

/** One tenant's error, in a form that can go from one process to another. */
export interface Failure {
  exitCode: number;
  message: string;
  remedy: string;
  details: ErrorDetails;
}

export function failureOf(error: unknown): Failure {
  const { exitCode, message, remedy, details } =
    error instanceof LockstepError
      ? error
      : new MigrationFailedError(messageOf(error), 'Run it again.', detailsOf(error));
  return { exitCode, message, remedy, details };
}

/** The command that does for one tenant what this run has asked of all. */
function commandFor(tenant: Tenant, settings: Settings): string {
  const { command, to, from, name: migration, undoRelease, as, phase, all, seed, seeders, placeFlags } = settings;
  const values = { to, from, name: migration, release: undoRelease, as, phase: phase === 'all' ? undefined : phase };
  const switches = {
    all: all && settings.action === 'undo' && !settings.asSequelizeCli,
    seed,
    seeders,
    'create-tenants': settings.createTenants,
  };
  return [
    `lockstep ${command}`,
    ...Object.entries(values).flatMap(([flag, value]) => (value === undefined ? [] : `--${flag} ${shellWord(value)}`)),
    ...Object.entries(switches).flatMap(([flag, isOn]) => (isOn ? `--${flag}` : [])),
    ...placeFlags,
    flagFor(tenant),
  ].join(' ');
}

/** The tenants that have failed. */
export class Failures {
  private readonly all = new Map<Tenant, Failure>();

  constructor(private readonly run: Run) {}

  get size(): number {
    return this.all.size;
  }

  of(tenant: Tenant): Failure | undefined {
    return this.all.get(tenant);
  }

  /**
   * Records and logs a failure. The command for this tenant alone is added to the remedy, unless that names one
   * already.
   */
  add(tenant: Tenant, given: Failure): void {
    const { settings, log } = this.run;
    const advice = withPlaceFlags(given.remedy, [...settings.placeFlags, flagFor(tenant)]);
    const remedy = advice.includes('--tenants ')
      ? advice
      : `${advice} For this tenant alone: "${commandFor(tenant, settings)}".`;
    const { exitCode, message, details } = given;
    this.all.set(tenant, { ...given, remedy });
    log.error('tenant.failed', message, { tenant: tenant.name, exitCode, ...details, remedy });
  }

  /** Logs each cause once, and gives the run's error. @param total is how many tenants the run had. */
  explain(total: number, ending = ''): LockstepError {
    const causes = groupBy(this.all.keys(), (tenant) => causeOf(tenant, this.all.get(tenant)!));
    const urgencyOf = ([first]: Tenant[]): number => BY_URGENCY.indexOf(this.all.get(first!)!.exitCode);
    const groups = [...causes.values()].sort((a, b) => urgencyOf(a) - urgencyOf(b) || b.length - a.length);
    for (const group of groups) group.sort((a, b) => (a.name < b.name ? -1 : 1));
    // The first group becomes the run's own error, which is printed last. The others are logged here, the least urgent
    // first.
    for (const [at, group] of [...groups.entries()].slice(1).reverse()) {
      const { exitCode, details, remedy } = this.all.get(group[0])!;
      const fields = { tenants: group.map(({ name }) => name), exitCode, migration: details.migration, remedy };
      this.run.log.warn('tenants.failed', this.describe(group), {
        ...fields,
        ...(at >= MOST_CAUSES_SHOWN && { repeats: true }),
      });
    }

    const { exitCode, remedy, details } = this.all.get(groups[0]![0])!;
    const ways = groups.length > 1 ? `, in ${groups.length} ways` : '';
    const message = `${this.size} of ${count(total, 'tenant')} failed${ways}${ending}. ${this.describe(groups[0]!)}`;
    const Class = CLASSES[exitCode as keyof typeof CLASSES];
    const error = Class ? new Class('', '') : new StoppedError(exitCode === 130 ? 'SIGINT' : 'SIGTERM');
    return Object.assign(error, { message, remedy, details });
  }

  private describe(group: [Tenant, ...Tenant[]]): string {
    const { exitCode, message } = this.all.get(group[0])!;
    return `Exit ${exitCode} for ${listSome(group.map(({ name }) => name))}: ${message}`;
  }
}

/**
 * Two failures have one cause if they differ only in the tenant's name and in numbers, such as a time or a session's
 * id.
 */
function causeOf({ name }: Tenant, { exitCode, message, details }: Failure): string {
  const gist = message
    .replace(/\(.*\)/s, '')
    .replace(/[\w$-]+/g, (word) => (word === name || /\d/.test(word) ? '' : word));
  return [exitCode, details.migration, details.database?.code, gist].join();
}
