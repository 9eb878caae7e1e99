import { Plan } from './plans';

console.log(`Selling ${Object.values(Plan).join(' and ')}`);
