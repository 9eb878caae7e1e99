import Module from 'node:module';

/**
 * From now on, has `around` carry out the loading of every CommonJS module. It must call `load`. Node has no public hook
 * for this, and the wrapper stays for the life of the process, so each caller installs its own only once.
 */
export function aroundModuleLoads(around: (load: () => void, module: NodeJS.Module) => void): void {
  const modules = Module.prototype as unknown as { load: (this: NodeJS.Module, path: string) => void };
  const { load } = modules;
  modules.load = function (path) {
    around(() => load.call(this, path), this);
  };
}
