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
 * A plugin for the Babel inside jiti, which removes class fields that only declare a type, such as `name!: string`.
 * Babel would set such a field to undefined. On a model, that hides Sequelize's accessor for the column, so that a
 * migration reads nothing and saves nothing.
 */
export const withoutTypedFields = {
  // The plugin traverses from the root of the program, so that it runs before any other plugin sees a class.
  visitor: { Program: (program: Program): void => program.traverse({ ClassProperty }) },
};
