import { messageOf } from '../base/errors';
import { shellWord } from '../log/log';
import type { Flags } from './arguments';
import { type Command, type CommandOption, findCommand, quoteArgument } from './commands';
import { COMMAND_OPTIONS, flagOf, type OptionName, OPTIONS, type Options } from './definitions';
import type { Environment } from './environment';
import type { Faults } from './faults';

const IN_RC = ['dir', 'seedersPath', 'models', 'underscored', 'config', 'env', 'coffee'];
const RC_KEYS: Partial<Record<OptionName, string>> = { dir: 'migrations-path', models: 'models-path' };

/** The command that was asked for, and the text that the user gave for each option. */
export class Request {
  readonly spelling: string;
  readonly command: Command;
  readonly flags: Flags;

  constructor(
    words: string[],
    flags: Flags,
    private readonly variables: Environment,
    private readonly faults: Faults,
  ) {
    this.flags = { ...flags };
    const asked = variables.MIGRATE_COMMAND?.split(/\s+/) ?? [];
    const isEnforced = asked.length > 0 && this.parse('enforceCommand', variables.MIGRATE_ENFORCE_COMMAND) === true;
    // An image's CMD ["up"] only repeats the default command, so under MIGRATE_ENFORCE_COMMAND it gives way to
    // MIGRATE_COMMAND.
    const [spelling = 'up', ...operands] = words.length && !(isEnforced && words.join() === 'up') ? words : asked;
    if (isEnforced && findCommand(spelling).action !== findCommand(asked[0]!).action) {
      faults.add(
        `The container's arguments say ${spelling}, but MIGRATE_COMMAND says ${asked[0]}.`,
        "Set the chart's `command` to Lockstep alone, which also drops the image's CMD.",
      );
    }
    this.spelling = spelling;
    this.command = findCommand(spelling);
    // db:drop is refused whenever MIGRATE_COMMAND is set. The Helm chart always sets that variable, so a deploy cannot
    // drop the database through the container's arguments either.
    if (this.command.action === 'drop-database' && asked.length) {
      faults.add(
        'db:drop is taken only as a typed argument, with no MIGRATE_COMMAND set.',
        'Unset it, and run "lockstep db:drop".',
      );
    }
    // For an undo, --release chooses the release to revert. MIGRATE_RELEASE does not, since the Helm chart sets it for
    // every command, to the release that is being deployed.
    if (this.command.action === 'undo' && this.flags.release !== undefined) {
      if (!this.takes('undoRelease')) this.refuse('takes no --release, as "lockstep undo" does');
      this.flags.undoRelease ??= this.flags.release;
      delete this.flags.release;
    }
    if (this.command.operand && operands.length) this.flags.name ??= operands.shift();

    const namers = ['to', 'name']
      .filter((name) => this.takes(name) && !this.command.operand)
      .map((name) => `--${name}`);
    const hint = namers.length ? `; a migration is named with ${namers.join(' or ')}` : '';
    if (operands.length) this.refuse(`takes no argument ${quoteArgument(operands[0]!)}${hint}`);
    for (const name of Object.keys(flags).filter((name) => !this.takes(name))) {
      this.refuse(`takes no --${flagOf(name)}`);
    }
  }

  /**
   * The text that was given for an option, by its flag or else by its variable. The variable of an option that this
   * command does not take is ignored, since one pod may run several commands with the same environment.
   */
  given(name: OptionName): string | undefined {
    return this.flags[name] ?? (this.takes(name) ? this.variables[OPTIONS[name].variable] : undefined);
  }

  /** @param rc is .sequelizerc, which fills in what was not given. */
  options(rc: Record<string, string>): Options {
    const fromRc = (name: OptionName): string | undefined => {
      const isShared = name in COMMAND_OPTIONS ? this.takes(name) : IN_RC.includes(name);
      return isShared ? rc[RC_KEYS[name] ?? flagOf(name)] : undefined;
    };
    const names = Object.keys(OPTIONS) as OptionName[];
    const entries = names.map((name) => [
      name,
      this.parse(name, this.given(name) ?? fromRc(name) ?? OPTIONS[name].fallback),
    ]);
    const options = Object.fromEntries(entries) as Options;
    if (this.spelling === 'db:migrate:undo:all' && options.to === undefined) options.all = true;
    this.check(options);
    return options;
  }

  /**
   * The flags that chose this run's database, history and files, for repeating in a suggested command. A URL is shown
   * as the word URL, since it may hold a password.
   * @param section is the config file's section, if the database came from it.
   */
  placeFlags(section: string | undefined): string[] {
    const flags: Flags = { env: section, ...this.flags, url: this.flags.url && 'URL' };
    const names = [
      'url',
      'config',
      'env',
      'optionsPath',
      'dir',
      'seedersPath',
      'table',
      'tableSchema',
      'schema',
      'tenantsFile',
      'tenantsQuery',
      'tenantKind',
      'sharedSchema',
    ] as const;
    const switches = (['sql', 'coffee'] as const).filter((name) => flags[name]);
    return [
      ...names.filter((name) => flags[name]).map((name) => `--${flagOf(name)} ${shellWord(flags[name]!)}`),
      ...switches.map((name) => (this.parse(name, flags[name]) ? `--${name}` : `--no-${name}`)),
    ];
  }

  private takes(name: string): boolean {
    return !(name in COMMAND_OPTIONS) || this.command.options.includes(name as CommandOption);
  }

  private parse(name: OptionName, text: string | undefined): unknown {
    try {
      return text === undefined ? undefined : OPTIONS[name].read(text);
    } catch (error) {
      const label = name in this.flags ? `--${flagOf(name)}` : OPTIONS[name].variable;
      const why = messageOf(error).replace(/^env-var: "\w+" /, '');
      return this.faults.add(
        `${label} ${why}, not "${text}".`,
        `Correct the value: see "lockstep help ${name in COMMAND_OPTIONS ? this.spelling : 'settings'}".`,
      );
    }
  }

  private check(options: Options): void {
    const label = (name: CommandOption): string => `--${flagOf(name)} (${OPTIONS[name].variable})`;
    const exclusive: CommandOption[][] = [
      ['to', 'step', 'name', 'all', 'lastRun', 'undoRelease'],
      ['from', 'name', 'base'],
      ['scratch', 'disposable'],
      ['tenantsQuery', 'tenantsFile'],
    ];
    for (const given of exclusive.map((group) => group.filter((name) => options[name] && this.takes(name)))) {
      if (given.length > 1) {
        this.faults.add(`${given.map(label).join(' and ')} exclude each other.`, 'Give one of them.');
      }
    }
    for (const name of this.command.required ?? []) {
      if (!options[name] && !this.given(name)) {
        const { placeholder, variable } = OPTIONS[name];
        this.refuse(
          `needs ${name === 'name' ? 'a NAME after it, or ' : ''}--${flagOf(name)} ${placeholder} (${variable})`,
        );
      }
    }
    for (const name of options.fromModels ? [] : (['rename', 'drop', 'fill'] as const)) {
      if (this.flags[name] && this.takes(name)) this.refuse(`takes --${name} only with --from-models`);
    }
    // Another command's variable is usually ignored, but these limit an undo. With MIGRATE_STEP=1 ignored, for example,
    // db:migrate:undo:all would revert far more than the user expects.
    for (const name of this.command.action === 'undo'
      ? (['to', 'name', 'step', 'lastRun', 'undoRelease', 'seeders'] as const)
      : []) {
      if (!this.takes(name) && this.variables[OPTIONS[name].variable]) this.refuse(`takes no ${label(name)}`);
    }
    const sources = ['tenants', 'tenantsQuery', 'tenantsFile'] as const;
    // sequelize-cli's seed commands take no tenants. If these variables were ignored, the seeders would run on the
    // database that merely lists the tenants.
    for (const name of this.command.action.endsWith('-seeders') ? sources : []) {
      if (this.variables[OPTIONS[name].variable]) this.refuse(`takes no ${label(name)}, as "lockstep seed" does`);
    }
    // These options without tenants suggest that a script has produced an empty list of them. The run must not then go
    // to the database that merely lists the tenants.
    for (const name of sources.some((source) => options[source])
      ? []
      : (['canary', 'shard', 'createTenants'] as const)) {
      if (options[name]) this.refuse(`takes ${label(name)} only with tenants`);
    }
    const writes = !['status', 'history', 'wait', 'check', 'drift', 'preview'].includes(this.command.action);
    if (writes && !this.takes('dryRun') && this.parse('dryRun', this.variables.MIGRATE_DRY_RUN)) {
      this.faults.add(`${this.spelling} has no dry run.`, 'Unset MIGRATE_DRY_RUN.');
    }
  }

  private refuse(why: string): void {
    this.faults.add(`${this.spelling} ${why}.`, `Run "lockstep help ${this.spelling}".`);
  }
}
