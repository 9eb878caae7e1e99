import { fork } from 'node:child_process';
import { join, relative } from 'node:path';
import { ignore, InputError } from '../../../base/errors';
import type { Run } from '../../../context/run';
import { listSome, withProgress } from '../../../log/log';
import type { ModelTable, ReadAnswer, ReadRequest } from './description';

/** The models while they are being loaded, beside whatever the command does meanwhile. */
export class ModelReading {
  readonly tables: Promise<ModelTable[]>;
  private readonly abort = new AbortController();

  /** @param findsComputed loads them twice, to tell a default such as `uuid()` from one that is always the same. */
  constructor(
    private readonly run: Run,
    findsComputed: boolean,
  ) {
    const both = Promise.all([this.load(false), findsComputed ? this.load(true) : undefined]);
    this.tables = withProgress(run.log, () => 'loading the models', {}, run.stop.unlessRequested(both)).then(
      (loaded) => {
        run.stop.throwIfRequested();
        const [first, second] = loaded!;
        return second ? first.map((table, at) => withoutComputed(table, second[at])) : first;
      },
    );
    // It is awaited later, or not at all where something else fails first.
    this.tables.catch(ignore);
  }

  end(): void {
    this.abort.abort();
  }

  private async load(shiftsClock: boolean): Promise<ModelTable[]> {
    const { settings, log } = this.run;
    let answer = await this.ask(shiftsClock);
    // Many models cannot be loaded without a URL, though they get no connection.
    if ('failure' in answer && !settings.variables.DATABASE_URL) {
      answer = await this.ask(shiftsClock, { DATABASE_URL: `${settings.target.dialect}://localhost/scratch` });
    }
    if ('failure' in answer) {
      const { message, remedy, stack } = answer.failure;
      throw new InputError(
        `Cannot read the models in ${relative(settings.cwd, settings.models) || '.'}. ${message}`,
        remedy,
        { stack },
      );
    }
    if (answer.refused.length && !shiftsClock) {
      log.info('models.refused', `On import the models were not allowed to ${listSome(answer.refused)}`, {
        refused: answer.refused,
      });
    }
    return answer.tables;
  }

  private ask(shiftsClock: boolean, more: object = {}): Promise<ReadAnswer> {
    const { models: path, target, cwd, env, variables, config, optionsPath, sequelizeOptions } = this.run.settings;
    const { define, schema, quoteIdentifiers, timezone } = sequelizeOptions;
    const request: ReadRequest = {
      path,
      dialect: target.dialect,
      optionsFile: config === 'none' ? undefined : { path: optionsPath },
      sequelizeOptions: { define, schema, quoteIdentifiers, timezone },
      shiftsClock,
    };
    const child = fork(join(__dirname, 'main.js'), [JSON.stringify(request)], {
      cwd,
      env: { ...variables, ...more, ...(env && { NODE_ENV: env }) },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      signal: this.abort.signal,
      killSignal: 'SIGKILL',
    });
    let printed = '';
    for (const stream of [child.stdout!, child.stderr!]) {
      stream.on('data', (chunk: Buffer) => (printed = (printed + chunk.toString()).slice(-2000)));
    }
    return new Promise((resolve, reject) => {
      const withOutput = (answer: ReadAnswer): ReadAnswer =>
        'failure' in answer && printed.trim()
          ? { failure: { ...answer.failure, message: `${answer.failure.message} They printed: ${printed.trim()}` } }
          : answer;
      let answer: ReadAnswer = {
        failure: { message: 'The process that loads them ended early.', remedy: 'See whether Node can load them.' },
      };
      child.on('message', (message: ReadAnswer) => (answer = message));
      child.on('error', reject).on('close', () => resolve(withOutput(answer)));
    });
  }
}

function withoutComputed(table: ModelTable, again: ModelTable | undefined): ModelTable {
  const columns = table.columns.map((column, at) =>
    column.defaultSql === again?.columns[at]?.defaultSql
      ? column
      : { ...column, isComputed: true, defaultSql: undefined, defaultValue: undefined },
  );
  return { ...table, columns };
}
