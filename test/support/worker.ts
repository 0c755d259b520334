import { setTimeout as pause } from 'node:timers/promises';
import Router from '@koa/router';
import { JwtAuth } from 'routing-controllers-jwt';
import { PostgresStore } from 'routing-controllers-jwt/postgres';
import { RedisStore } from 'routing-controllers-jwt/redis';
import { SqliteStore } from 'routing-controllers-jwt/sqlite';
import Koa from 'koa';
import { Container } from 'typedi';
import * as lib from 'routing-controllers-jwt';
import { Authenticator, SECRET } from './app';

const { file, url, options, loginDelay } = JSON.parse(process.argv[2]);
const slow = { authenticate: (body) => pause(loginDelay, body).then(Authenticator.authenticate) };
Container.set(lib.Authenticator, loginDelay ? slow : Authenticator);
const store = file ? new SqliteStore(file) : new (url.startsWith('redis') ? RedisStore : PostgresStore)({ url });
const auth = new JwtAuth({ secret: SECRET, store, ...options });

const router = new Router();
for (const name of ['login', 'refresh', 'logout']) router.post(`/${name}`, auth.handlers[name]);
router.get('/me', auth.guard(), (ctx) => (ctx.body = { identity: ctx.state.user }));
router.post('/end-all/:identity', async (ctx) => {
  await auth.sessions.endAll(ctx.params.identity);
  ctx.body = {};
});

const server = new Koa()
  .use(router.routes())
  .listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}`));
// The pipe closes when the test process is gone.
process.stdin.on('end', () => process.exit()).resume();
