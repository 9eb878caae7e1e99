import { codeOf, ConnectionError, detailsOf, ignore, InputError, messageOf } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import { formatDuration } from '../log/log';
import type { Run } from '../context/run';
import type { Settings } from '../config/settings';
import { describeTarget, type Target } from '../config/target';
import { UNEXPANDED } from '../config/url';
import type { Connection } from './connection';
import type { Driver } from './engine';

const ONE_TRY_MS = 10_000;

export class NoDatabaseError extends InputError {}
export class UnreachableError extends ConnectionError {}

/** Retries while the database is still starting. An error that waiting cannot cure is thrown at once. */
export async function connectPatiently(
  { settings, log, stop }: Run,
  driver: Driver,
  label: string,
): Promise<Connection> {
  const { connectTimeout, target } = settings;
  const started = Date.now();
  let reported = 0;
  for (let pause = 100; ; pause = Math.min(pause * 2, 1000)) {
    let reason = 'no answer';
    const unreachable = (): ConnectionError =>
      new UnreachableError(
        `Cannot reach ${describeTarget(target)} after ${formatDuration(Date.now() - started)}: ${reason}.`,
        'Check the host and port, and that the server is up. MIGRATE_CONNECT_TIMEOUT sets how long to wait.',
      );
    const remaining = (): number => started + connectTimeout - Date.now();

    const connecting = connectOnce(driver, settings, label, Math.min(Math.max(remaining(), 1000), ONE_TRY_MS));
    try {
      const connection = await stop.unlessRequested(connecting);
      if (connection) return connection;
      void connecting.then((late) => late.close(), ignore);
    } catch (error) {
      if (error instanceof InputError) throw error;
      const why = driver.whyRefused(error);
      if (why !== 'not-yet') throw explainRefusal(why, error, target);
      reason = messageOf(error);
    }

    stop.throwIfRequested(unreachable);
    if (remaining() <= 0) throw unreachable();
    if (Date.now() - reported >= timeLimits.progressEvery) {
      reported = Date.now();
      log.info('connect.waiting', `Waiting for the database: ${reason}`, { elapsedMs: reported - started });
    }
    await stop.sleep(Math.min(pause, remaining()));
  }
}

/** The config's login hook is called before each connection, since a token may have expired since the last one. */
export async function connectOnce(
  driver: Driver,
  settings: Settings,
  label: string,
  timeoutMs: number,
): Promise<Connection> {
  const { target } = settings;
  // The hook does not get to choose the database, since Lockstep connects to another one in order to create it.
  const next = target.next ? { ...(await target.next()), database: target.database } : target;
  return driver.connect({ ...settings, target: next }, label, timeoutMs);
}

export function isNetworkError(error: unknown): boolean {
  return /^E(?:CONN\w+|NOTFOUND|AI_AGAIN|HOST\w+|NET\w+|TIMEDOUT|PIPE|NOENT|ADDRNOTAVAIL)$/.test(codeOf(error));
}

function explainRefusal(why: 'no-database' | 'tls' | 'login', error: unknown, target: Target): InputError {
  const { database } = detailsOf(error);
  if (why === 'no-database') {
    const remedy =
      'Check its name. To create it, run "lockstep db:create", or migrate or rehearse with --create-database.';
    return new NoDatabaseError(`The database "${target.database}" does not exist.`, remedy, { database });
  }
  if (why === 'tls') {
    const remedy =
      'Check DB_SSL_MODE and DB_SSL_CA_FILE, the client certificate, and that the host is the name in the certificate.';
    return new InputError(`TLS failed (mode ${target.tls.mode}): ${messageOf(error)}`, remedy, { database });
  }
  const [, plugin] = /using unknown plugin (\w+)/.exec(messageOf(error)) ?? [];
  if (plugin) {
    return new InputError(
      `Cannot log in to ${describeTarget(target)}: the server wants ${plugin}, which the driver mysql2 does not have.`,
      "Use an account that is identified by mysql_native_password, or give the plugin in the config's dialectOptions.authPlugins.",
    );
  }
  let hint = '';
  if (/^(["']).*\1$/.test(target.password ?? '')) {
    hint = ' The password begins and ends with quotes, which "docker --env-file" leaves on a value: remove them.';
  } else if (target.password !== target.password?.trim()) {
    hint = ' The password begins or ends with a blank.';
  } else if (UNEXPANDED.test(target.password ?? '')) {
    hint = ' The password looks like a variable that nothing expanded.';
  } else if (/public key/i.test(messageOf(error))) {
    hint = ' A first login without TLS needs allowPublicKeyRetrieval=true in the URL.';
  } else if (target.source === '.env') {
    hint = ' In .env, a value with a # needs quotes.';
  }
  const remedy = `Check the user, password and TLS settings in ${target.source}.${hint}`;
  const said = messageOf(error).replace(/^SASL.*password must be.*/, 'the server wants a password, and none was given');
  return new InputError(`Cannot log in to ${describeTarget(target)}: ${said}`, remedy, { database });
}
