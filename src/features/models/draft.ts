import type { NewFile } from '../../commands/new-files';
import type { LiveDatabase } from '../../schema/live-database';
import { labelOf, type Schema, schemaOf, type SchemaObject } from '../../schema/schema';
import { columnsOf, partsOf } from './compare/names';
import { Proof } from './proof';
import { Change, type Wanted } from './write/change';
import { blankOf } from './write/columns';
import { irreversibleEnums } from './write/enums';
import { type Migration, scriptOf, sqlFileOf } from './write/file';
import { plan } from './write/plan';
import { type Rename, renameStatements } from './write/renames';

/** A file's texts, by the ends of their names. */
export type Contents = Record<string, string>;

/**
 * One migration, written and proved on a scratch database, which it leaves applied. Each step is planned from what the
 * server has made of the one before, so `down` undoes what `up` really did.
 */
export class Draft {
  /** What a person should know before it meets a large or a busy table. */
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

  /** Gives the schema after them. */
  async rename(renames: Rename[], built: Schema): Promise<Schema> {
    if (renames.length === 0) return this.start;
    const naming = this.changeOf(built, built);
    this.renaming = renameStatements(renames, naming);
    await this.proof.run(`${this.file.stem}-renames`, this.script(this.renaming), 'up');
    this.cautions.push(...naming.cautions);
    return (this.start = await this.live.read());
  }

  /**
   * Gives nothing where there is nothing to change.
   * @param relaxed are the required columns that it makes optional. Its `down` has to fill them.
   * @param check throws if the schema that the file leaves is not right.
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
    // A key would refuse the blank value, and an undo that fails is worse than a column that stays optional.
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

  /** A SQL file is first a script, and then what that has sent. */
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
