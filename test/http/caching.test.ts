import { expect } from 'chai';
import Koa from 'koa';
import { Get, Header, JsonController } from 'routing-controllers';
import { JwtRequired } from 'routing-controllers-jwt';
import { createAuth, serve, startApp } from '../support/app';
import { createServer, itOnKoa } from '../support/framework';

const cacheControlOf = ({ status, headers }) => [status, headers['cache-control']];

describe('Cache-Control', () => {
  it('is private when the token came from anywhere but the Authorization header', async () => {
    const { auth, get } = await startApp({ cookies: true, locations: ['header', 'cookie', 'query'] });
    const token = await auth.createAccessToken('ada');
    const byCookie = { headers: { cookie: `access_token_cookie=${token}` } };
    const ownHeader = await startApp({ header: { name: 'X-Token', scheme: '' } });
    const responses = [
      await get('/required', byCookie),
      await get('/optional', byCookie),
      await get(`/required?jwt=${token}`),
      await ownHeader.get('/required', { headers: { 'x-token': token } }),
    ];
    expect(responses.map(cacheControlOf)).to.eql(Array(4).fill([200, 'private']));
    for (const response of [await get('/required', { token }), await get('/open', byCookie)]) {
      expect(cacheControlOf(response)).to.eql([200, undefined]);
    }
  });

  it('is left to the app, however and whenever it sets its own', async () => {
    @JsonController()
    class Own {
      @Get('/own') @JwtRequired() @Header('Cache-Control', 'max-age=5') own() {
        return {};
      }
    }
    const { auth } = createAuth({ locations: ['query'] });
    const query = `?jwt=${await auth.createAccessToken('ada')}`;
    const controlled = await serve(createServer(auth, { controllers: [Own] }));
    expect(cacheControlOf(await controlled.get(`/own${query}`))).to.eql([200, 'max-age=5']);
  });

  itOnKoa('is left to middleware that sets it last, and is in time for a stream', async () => {
    const { auth } = createAuth({ locations: ['query'] });
    const query = `?jwt=${await auth.createAccessToken('ada')}`;
    const koa = new Koa().use(async (ctx, next) => {
      await next();
      if (ctx.path === '/later' && !ctx.response.get('Cache-Control')) ctx.set('Cache-Control', 'no-store');
    });
    koa.use(auth.guard()).use((ctx) => {
      ctx.body = {};
      if (ctx.path === '/stream') ctx.res.flushHeaders();
    });
    const { get } = await serve(koa);
    expect(cacheControlOf(await get(`/later${query}`))).to.eql([200, 'no-store']);
    expect(cacheControlOf(await get(`/stream${query}`))).to.eql([200, 'private']);
  });
});
