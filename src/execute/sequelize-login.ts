import type { Target } from '../config/target';

export interface SequelizeLogin extends Pick<Target, 'host' | 'port' | 'database' | 'password'> {
  username?: string;
  dialectOptions: Record<string, unknown>;
}

/** The options with which Sequelize would reach the target by itself. */
export function loginOf(target: Target): SequelizeLogin {
  const { dialect, host, port, database, user: username, password, tls } = target;
  const usesTls = tls.mode === 'require' || tls.mode.startsWith('verify');
  const ssl = tls.given ?? { ca: tls.ca, cert: tls.cert, key: tls.key, rejectUnauthorized: tls.mode !== 'require' };
  const socket = dialect === 'mysql' && host.startsWith('/') && { socketPath: host };
  const dialectOptions = { ...target.driverOptions, ...(usesTls && { ssl }), ...socket };
  return { host, port, database, username, password, dialectOptions };
}
