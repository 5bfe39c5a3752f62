services:
  epiphase:
    build: .
    ports:
      - "127.0.0.1:5006:5006" # "5006:5006" opens it to the network: set a password first
    environment: # each is passed on if it is set, in the shell or in a file .env
      - EPIPHASE_PASSWORD
      - EPIPHASE_PREFIX
      - EPIPHASE_ALLOW_ORIGIN
      - EPIPHASE_NO_EDITOR
      - EPIPHASE_THREADS
      - EPIPHASE_MAX_PAGES
      - EPIPHASE_MAX_JOBS
      - EPIPHASE_CACHE_SIZE
      - EPIPHASE_LOG_LEVEL
    volumes:
      - cache:/var/cache/epiphase
    restart: unless-stopped

volumes:
  cache:
