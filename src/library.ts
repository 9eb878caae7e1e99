export * from './api/library';
