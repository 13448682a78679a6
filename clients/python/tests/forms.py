"""Lets a test that is written for `Client` drive an `AsyncClient`."""

import asyncio
import inspect
import threading

from paxledger import AsyncClient


class AsyncForm:
    """Makes `AsyncClient`s that look like `Client`s. Their calls run on one event loop in the background."""

    def __init__(self):
        self.loop, self.clients = asyncio.new_event_loop(), []
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()

    def __call__(self, *urls, **options):
        self.clients.append(Adapter(self, AsyncClient(*urls, **options)))
        return self.clients[-1]

    def run(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self.loop).result()

    def iterate(self, iterator):
        while (item := self.run(anext(iterator, None))) is not None:
            yield item

    def close(self):
        self.run(self.loop.shutdown_asyncgens())
        for client in self.clients:
            client.close()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()


class Adapter:
    def __init__(self, form, client):
        self.form, self.client = form, client

    def __getattr__(self, name):
        def call(*arguments, **options):
            result = getattr(self.client, name)(*arguments, **options)
            return self.form.iterate(result) if inspect.isasyncgen(result) else self.form.run(result)

        return call

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
