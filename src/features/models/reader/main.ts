// The process in which the models are loaded. They are the application's code, and on import they may connect, call
// `sync()`, start timers or exit. Here none of that reaches a database, or outlasts the answer.
import { detailsOf, ignore, InputError, LockstepError, messageOf } from '../../../base/errors';
import { readOptionsFile } from '../../../config/project';
import { dialectOf } from '../../../config/target';
import { withoutOutside } from '../../../schema/outside';
import { Describer } from './describe';
import type { ReadAnswer, ReadRequest } from './description';
import { ModelFinder } from './find-models';
import { Instruments } from './instruments';

// The shift is over a year and not a whole number of weeks, days or hours, so that a default which uses only a part of
// the date or the time changes too.
const CLOCK_SHIFT_MS = 404 * 86_400_000 + 5_432_101;

const request = JSON.parse(process.argv.pop()!) as ReadRequest;
const send = process.send!.bind(process);
const refused = new Set<string>();

function end(): void {
  process.kill(process.pid, 'SIGKILL');
}

function answer(message: ReadAnswer): void {
  process.channel?.ref();
  send(message, undefined, {}, end);
}

function refuse(attempt: string): Error {
  refused.add(attempt);
  return new InputError(
    `They wait for a try to ${attempt}, which is refused while models are read.`,
    "Move that out of the models' import, or give --models a file that only defines them.",
  );
}

function fail(error: unknown): void {
  const remedy =
    error instanceof LockstepError
      ? error.remedy
      : 'Correct them, install what they import, or name others with --models.';
  answer({
    failure: { message: messageOf(error).split('\nRequire stack')[0]!, remedy, stack: detailsOf(error).stack },
  });
}

function shiftClock(): void {
  const { now } = Date;
  const later = (): number => now() + CLOCK_SHIFT_MS;
  Date.now = later;
  globalThis.Date = new Proxy(Date, {
    construct: (target, args, as) => Reflect.construct(target, args.length ? args : [later()], as) as object,
  });
}

async function read(): Promise<ReadAnswer> {
  const instruments = new Instruments(refuse);
  if (request.optionsFile) await readOptionsFile(request.optionsFile.path, process.cwd());
  const sequelize = await new ModelFinder(request, instruments.sequelizes, process.cwd()).find();
  if (dialectOf(sequelize.getDialect()) !== request.dialect) {
    throw new InputError(
      `They are set up for ${sequelize.getDialect()}, and the migrations run on ${request.dialect}.`,
      "Choose the config file's section with --env, or set the variables that the models read.",
    );
  }
  return { tables: await new Describer(sequelize, instruments).tables(), refused: [...refused] };
}

// With `process.send` set, the application could take this process for one of its own workers and send messages to the
// command. Nor may the application end the process.
Object.assign(process, { send: undefined });
process.exit = (code) => {
  throw new InputError(
    `They called process.exit(${code ?? ''}).`,
    'Set the variables that they need, or correct them.',
  );
};
// Work that the models start without awaiting it, such as a query, fails here. That must not end the process.
process.on('unhandledRejection', ignore).on('uncaughtException', ignore);
process.once('beforeExit', () => fail(new Error('Their import waits for a promise that never settles.')));
// The channel disconnects if the command is killed, and this process then ends too. The channel is unreferenced, since
// it would otherwise keep the event loop alive, and `beforeExit` would never fire.
process.on('disconnect', end).channel?.unref();
if (request.shiftsClock) shiftClock();
withoutOutside(refuse, read).then(answer, fail);
