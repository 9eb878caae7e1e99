import type { NewFile } from '../../commands/new-files';
import type { LiveDatabase } from '../../schema/live-database';
import { labelOf, partsOf, type Schema, type SchemaObject, schemaOf } from '../../schema/schema';
import { columnsOf } from './compare/names';
import { Proof } from './proof';
import { Change, type Wanted } from './write/change';
import { blankOf } from './write/columns';
import { irreversibleEnums } from './write/enums';
import { type Migration, scriptOf, sqlFileOf } from './write/file';
import { plan } from './write/plan';
import { type Rename, renameStatements } from './write/renames';

/** The texts of a migration's files, keyed by the ending of each file's name, such as `js` or `up.sql`. */
export type Contents = Record<string, string>;

/**
 * Writes one migration and proves it on a scratch database, where it stays applied afterwards. Each step is planned
 * from the schema that the server reports after the step before, so `down` undoes what `up` really did.
 */
export class Draft {
  /** Warnings that the user should read before running the migration on a large or busy table. */
  readonly cautions: string[] = [];
  private readonly proof: Proof;
  private readonly isSql: boolean;
  private renaming: Migration = { up: [], down: [] };
  /** The schema after the renames. */
  private start: Schema;

  /** @param original is the database's schema now. */
  constructor(
    private readonly live: LiveDatabase,
    private readonly file: NewFile,
    private readonly original: Schema,
  ) {
    this.proof = new Proof(live);
    this.isSql = file.style.extension === 'sql';
    this.start = original;
  }

  /** Applies the renames to the scratch database, and returns the schema after them. */
  async rename(renames: Rename[], built: Schema): Promise<Schema> {
    if (renames.length === 0) return this.start;
    const naming = this.changeOf(built, built);
    this.renaming = renameStatements(renames, naming);
    await this.proof.run(`${this.file.stem}-renames`, this.script(this.renaming), 'up');
    this.cautions.push(...naming.cautions);
    return (this.start = await this.live.read());
  }

  /**
   * Returns the texts of the migration, or undefined if there is nothing to change.
   * @param relaxed are the required columns that the migration makes optional. Its `down` has to fill them.
   * @param check throws if the schema that the migration leaves is not right.
   */
  async write(
    wanted: Schema,
    { remarks: given, directives, relaxed = [] }: { remarks: string[]; directives: string[]; relaxed?: SchemaObject[] },
    check: (made: Schema) => void,
  ): Promise<Contents | undefined> {
    const { live, proof, renaming, start, file } = this;
    const change = this.changeOf(start, wanted);
    const up = plan(change);
    if (up.length + renaming.up.length === 0) return void check(start);
    await proof.run(file.stem, this.script({ up, down: [] }), 'up');

    const made = await live.read();
    proof.expectKept(change, made);
    const lasting = irreversibleEnums(start, made);
    // `down` fills a relaxed column with a blank value before it makes it required again. A unique or foreign key would
    // refuse that value, so such a column stays optional, which is better than a `down` that fails.
    const isKey = ({ parent, bare }: SchemaObject): boolean =>
      partsOf(start, parent!).some(
        (part) => part.index?.role !== 'plain' && !part.column && columnsOf(part).includes(bare!),
      );
    const optional = relaxed.filter(isKey).map((column) => made.get(labelOf(column))!);
    const filled = relaxed.map((column): [string, Wanted] => [labelOf(column), { ...column, fill: blankOf(column) }]);
    const warnings = optional.map(
      (column) => `"down" leaves the ${labelOf(column)} optional, since its key would refuse a blank value.`,
    );
    const remarks = [...given, ...warnings, ...(optional.length ? ['lockstep:accept undo-differs'] : [])];
    const down = [
      ...lasting.map(({ bare }) => ({
        note: `${bare} keeps its new values, since a view, a check or a function relies on it.`,
      })),
      ...plan(this.changeOf(made, new Map([...start, ...schemaOf(lasting), ...filled, ...schemaOf(optional)]))),
      ...renaming.down,
    ];
    const prove = async (contents: Contents): Promise<[string[], string[]]> => {
      const undone = await proof.run(file.stem, contents, 'down');
      await proof.expectRestored(
        new Map([...this.original, ...schemaOf(optional.filter((column) => this.original.has(labelOf(column))))]),
        lasting,
      );
      const done = await proof.run(file.stem, contents, 'up');
      check(await live.read());
      return [done, undone];
    };
    let contents = this.script({ up: [...renaming.up, ...up], down, remarks, directives });
    const [upSql, downSql] = await prove(contents);
    if (this.isSql) {
      await prove(
        (contents = { 'up.sql': sqlFileOf(upSql, [...directives, ...remarks]), 'down.sql': sqlFileOf(downSql) }),
      );
    }
    this.cautions.push(...change.cautions, ...warnings, ...proof.unrestored);
    return contents;
  }

  /**
   * A SQL migration is first drafted as a script too. The statements that the script sends then become the SQL file.
   */
  private script(migration: Migration): Contents {
    const style = this.isSql ? { extension: 'cjs', isModule: false, takesContext: false } : this.file.style;
    return { [style.extension]: scriptOf(migration, style) };
  }

  private changeOf(from: Schema, to: Schema): Change {
    const { run, database } = this.live;
    return new Change(from, to, {
      dialect: run.settings.target.dialect,
      version: database.engine.version,
      isSql: this.isSql,
    });
  }
}
