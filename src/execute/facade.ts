import { ignore } from '../base/errors';
import type { TakesStatements } from '../migrations/send-sql';
import { isLong, type Statement } from '../sql/statement';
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

/** The stand-in for a connection of pg or mysql2 that Sequelize gets, as does a file that asks for a connection. */
export interface Facade extends TakesStatements {
  query: Send;
  execute: Send;
  session?: Session;
}

export function facadeOf(attempt: Attempt, parsers: unknown, route: Execute): Facade {
  const { run, database, parser, lifetime, interceptor } = attempt.context;
  const execute: Execute = (statements) => interceptor.relay(statements, route);
  const send = (isPrepared: boolean, given: string | QueryObject, rest: unknown[]): unknown => {
    const done = rest.find((argument) => typeof argument === 'function') as Callback | undefined;
    const object = typeof given === 'string' ? { text: given } : given;
    const text = object.text ?? object.sql ?? object.cursor?.text ?? '';
    const values = object.values ?? rest.find((argument) => argument !== done);
    const options = typeof given === 'string' ? undefined : given;

    const client = database.engine.main.driverClient as unknown as Mysql2Client;
    const stream = object.submit
      ? object
      : parser.dialect === 'mysql' && !done && client.constructor.createQuery(given, values, done, client.config);
    if (stream) {
      const facts = { ...parser.parse(text)[0]!.facts, outside: 'it uses a cursor or a stream' };
      // The rejection can be ignored, since the driver also emits the error on the stream.
      lifetime.track(execute([{ text, facts, stream }])).catch(ignore);
      return stream;
    }

    let fields: unknown;
    const call = { values, parsers, isPrepared, options, onFields: (given: unknown) => (fields = given) };
    // After an abort, Sequelize's ROLLBACK is answered without being sent. Lockstep is rolling back already, and
    // Sequelize would print a warning if its own ROLLBACK failed.
    const isMoot = lifetime.stage === 'aborted' && /^ROLLBACK\b/.test(text);
    const start = (parsed: Statement[]): Promise<unknown> => execute(parsed.map((one) => Object.assign(one, call)));
    const result = isMoot
      ? Promise.resolve({ rows: [] })
      : lifetime.track(isLong(text) ? parser.parseLong(text).then(start) : start(parser.parse(text)));
    if (!done) return result;
    result.then(
      (value) => done(null, value, fields),
      (error: Error) => {
        run.stop.queryErrors.add(error);
        done(error);
      },
    );
    return { setMaxListeners: ignore };
  };
  return {
    parser,
    query: (given, ...rest) => send(false, given, rest),
    execute: (given, ...rest) => send(true, given, rest),
    send: (statement) => lifetime.track(execute([statement])),
    takesBatch: (statement) => attempt.takesBatch(statement),
  };
}
