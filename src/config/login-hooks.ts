import { InputError, messageOf } from '../base/errors';
import type { Secrets } from '../log/secrets';
import { objectOf } from './config-meaning';
import { type Config, isObject, type ProjectConfig } from './project';
import type { Target } from './target';
import { resolveTls } from './tls';

type Hook = (login: object) => unknown;

/**
 * Lets a config file's `beforeConnect` hook and password function fill in the login, as projects do to get a token from
 * a cloud's IAM. They are called here for the first connection, and again for each later one.
 */
export async function withLoginHooks(
  target: Target,
  { source, config }: ProjectConfig,
  cwd: string,
  secrets: Secrets,
): Promise<Target> {
  const hooks = [objectOf(config.hooks).beforeConnect ?? []].flat() as Hook[];
  const getPassword = [objectOf(config.dialectOptions), objectOf(objectOf(config.replication).write), config]
    .map(({ password }) => password)
    .find((password) => typeof password === 'function');
  if (hooks.length === 0 && !getPassword) return target;

  const ask = async (): Promise<Target> => {
    const { host, port, database, user: username, driverOptions, tls } = target;
    const dialectOptions: Config = { ...driverOptions, ssl: isObject(tls.given) ? { ...tls.given } : tls.given };
    const login = {
      host,
      port,
      database,
      username,
      password: (target.password ?? getPassword) as unknown,
      dialectOptions,
    };
    try {
      for (const hook of hooks) await hook(login);
      if (typeof login.password === 'function') login.password = await (login.password as () => unknown)();
    } catch (error) {
      throw new InputError(
        `The beforeConnect hook or password function of ${source} failed: ${messageOf(error)}`,
        'Correct it.',
      );
    }
    secrets.add(login.password);
    const { ssl, socketPath, ...options } = login.dialectOptions;
    return {
      ...target,
      ...{
        host: (socketPath ?? login.host) as string,
        port: Number(login.port),
        database: login.database,
        user: login.username,
      },
      password: (login.password ?? undefined) as string | undefined,
      driverOptions: options,
      tls: resolveTls([{ given: ssl }, ...target.tlsRequests], target.dialect, cwd),
    };
  };

  const unused = [await ask()];
  return { ...unused[0]!, next: async () => unused.pop() ?? ask() };
}
