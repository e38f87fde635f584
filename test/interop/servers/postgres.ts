export { startPostgres } from '../../../recorder/demo/postgres.js';
