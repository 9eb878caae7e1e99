import type { Run } from '../../context/run';
import type { TenantResult } from '../../context/status';
import { hasTenants } from '../../config/settings';
import { count, listSome } from '../../log/log';
import { listMigrations } from '../../migrations/folder';
import { readEntries, writeEntries } from '../findings/accepted';
import { FindingsError } from '../findings/finding';
import { Comparer } from './comparer';
import type { Departure } from './departures';

const HEADER = `# Differences between the database and its migrations that are known and accepted.
# "lockstep drift" does not report them. Delete a line to take it up again. "lockstep drift --accept" writes the whole file anew.
`;
const REMEDY =
  'Change the database back, or write a migration that makes the same change where it is lacking. To live with a difference, run "lockstep drift --accept".';
// MySQL's catalog lists only the objects that a role has rights to, so one of these may be hidden and not really gone.
const MAY_BE_HIDDEN = /^(?:missing|changed) (?:trigger|view|event|function|procedure) /;
const MOST_GROUPS_SHOWN = 8;

export async function drift(run: Run): Promise<void> {
  const comparer = new Comparer(run, listMigrations(run.settings, run.log));
  if (hasTenants(run.settings)) return driftOfTenants(run, comparer);
  const found = await comparer.departuresIn(run);
  const open = found.filter(isOpenIn(run, found));
  for (const departure of open) report(run, departure);
  const known = found.length - open.length;
  run.outcome.headline = `${open.length ? count(open.length, 'difference') : 'No drift'}${known ? `; ${known} accepted` : ''}`;
  if (open.length) throw drifted(run, `The database has drifted: ${run.outcome.headline}.`, open);
}

async function driftOfTenants(run: Run, comparer: Comparer): Promise<void> {
  const { lookAtEach } = await import('../tenants/each');
  const { answers, finish } = await lookAtEach(run, (own) => comparer.departuresIn(own));
  const isOpen = isOpenIn(run, [...answers.values()].flat());
  const groups = new Map<string, { open: Departure[]; tenants: string[] }>();
  for (const [name, found] of answers) {
    const open = found.filter(isOpen);
    const key = open.map(({ message }) => message).join('\n');
    if (!groups.get(key)?.tenants.push(name)) groups.set(key, { open, tenants: [name] });
  }
  const standings = new Map<string, Pick<TenantResult, 'standing' | 'exitCode'>>();
  const largestFirst = [...groups.values()].sort((a, b) => b.tenants.length - a.tenants.length);
  for (const [at, { open, tenants }] of largestFirst.entries()) {
    for (const departure of open) report(run, departure, tenants, at >= MOST_GROUPS_SHOWN);
    const standing = open.length
      ? `with ${listSome(open.map(({ change, object }) => `${change} ${object}`))}`
      : 'with no drift';
    for (const name of tenants) standings.set(name, { standing, exitCode: open.length ? 8 : 0 });
  }
  finish(standings);
  const withDrift = largestFirst.filter(({ open }) => open.length);
  const names = withDrift.flatMap(({ tenants }) => tenants);
  if (names.length === 0) return;
  const message = `${names.length} of ${count(answers.size, 'tenant')} ${names.length > 1 ? 'have' : 'has'} drifted, in ${count(withDrift.length, 'way')}.`;
  throw drifted(
    run,
    message,
    withDrift.flatMap(({ open }) => open),
  );
}

/** Returns a test for departures that are not accepted. With --accept, it first writes all of `found` to the file. */
function isOpenIn({ settings, log }: Run, found: Departure[]): (departure: Departure) => boolean {
  const { cwd, acceptedDrift: path } = settings;
  if (settings.accept) {
    const entries = new Set(found.map(({ entry }) => entry));
    writeEntries(cwd, path, HEADER, entries);
    log.info('file.created', `Wrote ${count(entries.size, 'difference')} to ${path}`, { path });
  }
  const accepted = readEntries(cwd, path);
  return ({ entry }) => !accepted?.has(entry);
}

function report({ log }: Run, { change, object, message }: Departure, tenants?: string[], repeats = false): void {
  log.warn('drift', tenants ? `${listSome(tenants)}: ${message}` : message, {
    change,
    object,
    tenants,
    ...(repeats && { repeats }),
  });
}

function drifted({ settings }: Run, message: string, open: Departure[]): FindingsError {
  const mayBeHidden = settings.target.dialect === 'mysql' && open.some(({ entry }) => MAY_BE_HIDDEN.test(entry));
  const hint = ' A role sees triggers, views, events and routines only if it has the rights to them.';
  return new FindingsError(message, REMEDY + (mayBeHidden ? hint : ''));
}
