import { nameOf, type Node, type SyntaxTree } from './syntax-tree';

// The names by which a script can go on after an error: those of promises, and those that Sequelize and Bluebird add.
const CATCHER =
  /^(?:catch|finally|then|allSettled|any|some|race|retry|findCreateFind|findOrCreate|reflect|asCallback|nodeify|stopOnError|caught|catchReturn|tapCatch|lastly)$/;

/** Whether a script may catch a query's error and go on. A script that could not be parsed is assumed to. */
export function mayCatch(tree: SyntaxTree | undefined): boolean {
  return tree?.nodes.some(isCatcher) ?? true;
}

function isCatcher(node: Node): boolean {
  // What `using` declares is disposed of after an error, as by a `finally`.
  if (node.type === 'VariableDeclaration') return node.kind.endsWith('using');
  return node.type === 'TryStatement' || CATCHER.test(nameOf(node));
}
