/** The little that is needed here of Babel's view of a class's field. */
interface Field {
  node: { value: unknown; decorators?: unknown[] | null };
  remove(): void;
}

interface Program {
  traverse(visitor: { ClassProperty(field: Field): void }): void;
}

function ClassProperty(field: Field): void {
  if (field.node.decorators?.length) {
    throw new Error("a field with a decorator needs the project's own typescript, and its tsconfig.json");
  }
  if (!field.node.value) field.remove();
}

/**
 * A plugin for the Babel inside jiti. Babel would set a field such as `name!: string` to undefined. On a model that hides
 * Sequelize's accessor, so that a backfill reads nothing and saves nothing. TypeScript leaves such a field out.
 */
export const withoutTypedFields = {
  // From the top, so that this is done before any other plugin sees a class.
  visitor: { Program: (program: Program): void => program.traverse({ ClassProperty }) },
};
