# The nightly study on a Prefect work pool whose workers have gridmend installed:
#   prefect work-pool create gridmend --type process
#   GRIDMEND_LAKE=s3://bucket/lake prefect deploy --name nightly
#   prefect worker start --pool gridmend
name: gridmend

# The flow comes from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: nightly
    entrypoint: gridmend.flows.nightly.nightly_flow
    parameters:
      study: nightly
      # An object-store URL or an absolute path: a run's working folder may be temporary.
      lake: "{{ $GRIDMEND_LAKE }}"
    schedules:
      - cron: "30 2 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: gridmend
