import { escapeRegExp } from '../../base/regexp';
import { Serial } from '../../base/serial';
import { withDatabase } from '../../commands/with-database';
import type { Run } from '../../context/run';
import { checkAgreement } from '../../history/checks';
import { namesOf } from '../../history/plan';
import type { Survey } from '../../history/survey';
import type { MigrationFile } from '../../migrations/folder';
import { deployUnderWay, type Recipe, recipeOf, surveySettled, withRebuilt } from '../../schema/rebuilt';
import { type SchemaObject, schemaOf } from '../../schema/schema';
import { withoutTimes, withoutTimesSince } from '../../schema/times';
import { type Departure, departuresOf } from './departures';
import { readObjects, respelt, type Scope } from './reading';

/** A database's objects, and what its schema or the database itself is called. */
interface Side {
  objects: SchemaObject[];
  name: string;
}

/** Compares databases with what their files build. Those that have applied the same files share one build. */
export class Comparer {
  private readonly started = Date.now();
  private readonly builds = new Map<string, Promise<Side>>();
  // Builds run one at a time, because a tenant's build sets MIGRATE_TENANT for the whole process.
  private readonly turns = new Serial();

  constructor(
    private readonly base: Run,
    private readonly files: MigrationFile[],
  ) {}

  /** @param run is the base run, or one tenant's. */
  async departuresIn(run: Run): Promise<Departure[]> {
    const { recipe, live, quoted } = await this.read(run);
    const built = await this.build(run, recipe);
    const named = (text: string): string =>
      text.replaceAll(`${built.name}.`, () => `${quoted}.`).replaceAll(built.name, () => live.name);
    // A tenant's own name is removed from its definitions, so that tenants with the same drift get the same messages
    // and can be grouped.
    const qualifier = recipe.schema === undefined ? `\`${live.name}\`.` : `${quoted}.`;
    const bare = (text: string): string =>
      run.settings.tenant ? text.split(new RegExp(`(?<![\\w$])${escapeRegExp(qualifier)}`)).join('') : text;
    const expected = respelt(built.objects, (text) => bare(built.name === live.name ? text : named(text)));
    const zone = run.settings.sequelizeOptions.timezone as string | undefined;
    const departures = departuresOf(schemaOf(expected), schemaOf(respelt(live.objects, bare)), {
      areAlike: (was, is) =>
        withoutTimes(was) === withoutTimes(is) &&
        [zone, undefined].some((each) => withoutTimesSince(this.started, was, each) !== was),
    });
    // An extension belongs to the whole database, so an extra one is not drift in the one schema that is compared.
    const isOneSchema = scopeOf(run, recipe.schema).isOneSchema;
    return departures.filter(({ entry }) => !isOneSchema || !entry.startsWith('added extension '));
  }

  private read(run: Run): Promise<{ recipe: Recipe; live: Side; quoted: string }> {
    const { settings, log } = run;
    return withDatabase(run, async (database) => {
      const { main, tables } = database.engine;
      const survey = await surveySettled(run, database, this.files);
      checkAgreement(survey, settings, log);
      const recipe = await recipeOf(run, database, survey);
      const objects = await readObjects(database, scopeOf(run, recipe.schema));
      const historyOf = ({ applied }: Survey): string => namesOf(applied).join();
      if (historyOf(await surveySettled(run, database, this.files)) !== historyOf(survey)) throw deployUnderWay();

      const name = recipe.schema ?? settings.target.database;
      const [row] = recipe.schema
        ? await main.query(`SELECT quote_ident(${tables.literal(name)}) AS name`)
        : [{ name }];
      return { recipe, live: { objects, name }, quoted: String(row!.name) };
    });
  }

  private build(run: Run, recipe: Recipe): Promise<Side> {
    const { isTenantSchema } = run.settings;
    const key = JSON.stringify([namesOf(recipe.files), recipe.collate, isTenantSchema ? '' : recipe.schema]);
    const build = (): Promise<Side> =>
      withRebuilt({ ...run, log: this.base.log }, recipe, async ({ database, run: { settings } }) => {
        const name = recipe.schema && (settings.schema ?? recipe.schema);
        return { objects: await readObjects(database, scopeOf(run, name)), name: name ?? settings.target.database };
      });
    if (!this.builds.has(key)) this.builds.set(key, this.turns.run(build));
    return this.builds.get(key)!;
  }
}

function scopeOf({ settings }: Run, home = ''): Scope {
  const shared = settings.isTenantSchema ? settings.sharedSchema : 'public';
  return { path: [home, shared], isOneSchema: settings.schema !== undefined };
}
