import { ignore } from '../base/errors';
import type { TakesStatements } from '../migrations/send-sql';
import { isLong, parseLongQuery, parseQuery, type Statement } from '../sql/statement';
import type { Attempt } from './attempt';
import type { Execute } from './interceptor';
import type { Session } from './session';

type Callback = (error: unknown, result?: unknown, fields?: unknown) => void;
type Send = (query: string | QueryObject, ...rest: unknown[]) => unknown;

interface QueryObject {
  sql?: string;
  text?: string;
  values?: unknown;
  /** pg's streams have this, and pg-query-stream keeps its text in a cursor. */
  submit?: unknown;
  cursor?: { text: string };
}

interface Mysql2Client {
  config: unknown;
  constructor: { createQuery(query: unknown, values: unknown, done: undefined, config: unknown): object };
}

/** What Sequelize, or a file that asks for one, takes for a connection of pg or mysql2. */
export interface Facade extends TakesStatements {
  query: Send;
  execute: Send;
  lane?: Session;
}

export function facadeOf(attempt: Attempt, parsers: unknown, route: Execute): Facade {
  const execute: Execute = (statements) => attempt.relay(statements, route);
  const { dialect } = attempt.run.settings.target;
  const send = (isPrepared: boolean, given: string | QueryObject, rest: unknown[]): unknown => {
    const done = rest.find((argument) => typeof argument === 'function') as Callback | undefined;
    const object = typeof given === 'string' ? { text: given } : given;
    const text = object.text ?? object.sql ?? object.cursor?.text ?? '';
    const values = object.values ?? rest.find((argument) => argument !== done);
    const options = typeof given === 'string' ? undefined : given;

    const client = attempt.database.engine.main.driverClient as unknown as Mysql2Client;
    const stream = object.submit
      ? object
      : dialect === 'mysql' && !done && client.constructor.createQuery(given, values, done, client.config);
    if (stream) {
      // The driver gives a stream its errors.
      attempt.track(execute([{ ...parseQuery(text, dialect)[0]!, stream }])).catch(ignore);
      return stream;
    }

    let fields: unknown;
    const call = { values, parsers, isPrepared, options, onFields: (given: unknown) => (fields = given) };
    // Lockstep is rolling back already, and Sequelize would print a warning if its own ROLLBACK failed.
    const isMoot = attempt.isAborted && /^ROLLBACK\b/.test(text);
    const run = (parsed: Statement[]): Promise<unknown> => execute(parsed.map((one) => Object.assign(one, call)));
    const result = isMoot
      ? Promise.resolve({ rows: [] })
      : attempt.track(isLong(text) ? parseLongQuery(text, dialect).then(run) : run(parseQuery(text, dialect)));
    if (!done) return result;
    result.then(
      (value) => done(null, value, fields),
      (error: Error) => {
        attempt.run.stop.queryErrors.add(error);
        done(error);
      },
    );
    return { setMaxListeners: ignore };
  };
  return {
    query: (given, ...rest) => send(false, given, rest),
    execute: (given, ...rest) => send(true, given, rest),
    send: (statement) => attempt.track(execute([statement])),
    takesBatch: (statement) => attempt.router.main.takesBatch(statement),
  };
}
