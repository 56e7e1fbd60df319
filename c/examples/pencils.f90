!> The projection of a flow solver whose ranks own pencils along x, inside ghost cells. A light drop is drawn through a box that is
!> periodic across and closed above and below. Each step accelerates the fluid, and takes off the gradient that has its divergence.
program pencils
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi_f08
  use stencilmg
  implicit none
  integer, parameter :: cells(3) = [32, 30, 45], steps = 6
  real(real64), parameter :: h = 1.0_real64 / 32, dt = 0.02_real64, gravity = 9.81_real64
  character, parameter :: nl = new_line("a")
  ! The pressure has a layer of ghosts. u, v and w lie on the faces just below each cell, and on those above the last.
  real(real64), allocatable :: p(:, :, :), rho(:, :, :), u(:, :, :), v(:, :, :), w(:, :, :), flux(:, :, :)
  real(real64) :: largest(2)
  type(stencilmg_solver) :: solver
  type(stencilmg_report) :: report
  integer :: level, rank, ranks, pieces(3) = [1, 0, 0], place(3), first(3), n(3), i, j, k, step, cycles = 0

  ! The library's threads never call MPI, so this level allows them.
  call MPI_Init_thread(MPI_THREAD_FUNNELED, level)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  call MPI_Dims_create(ranks, 3, pieces)
  place = [0, mod(rank, pieces(2)), rank / pieces(2)]
  first = cells * place / pieces + 1
  n = cells * (place + 1) / pieces + 1 - first
  allocate (p(0:n(1) + 1, 0:n(2) + 1, 0:n(3) + 1), rho(n(1), n(2), n(3)), source=0.0_real64)
  allocate (u(n(1) + 1, n(2), n(3)), v(n(1), n(2) + 1, n(3)), w(n(1), n(2), n(3) + 1), source=0.0_real64)

  call check(stencilmg_create_split(solver, "grid = { cells = [32, 30, 45], spacing = 0.03125, centering = 'cell' }" // nl // &
    "boundary = { all = 'periodic', z = 'no_flux' }", MPI_COMM_WORLD, first, n))

  do step = 1, steps
    do concurrent (i = 1:n(1), j = 1:n(2), k = 1:n(3))
      rho(i, j, k) = 3 + 2 * tanh((norm2(([i, j, k] + first - 1.5_real64) * h - [0.5, 0.45, 0.4 + 0.02 * step]) - 0.2) / (2 * h))
    end do
    do k = 1, n(3) + 1
      if (first(3) + k > 2 .and. first(3) + k <= cells(3) + 1) w(:, :, k) = w(:, :, k) - dt * gravity
    end do
    call check(stencilmg_update(solver, "", [stencilmg_field("equation.beta", 1 / rho)]))
    call check(stencilmg_solve(solver, -divergence() / dt, p(1:n(1), 1:n(2), 1:n(3)), from_history=.true.))
    ! Two ranks that meet both get the face between them, so no ghost needs to be traded.
    call correct(u, 1)
    call correct(v, 2)
    call correct(w, 3)
    call check(stencilmg_get_report(solver, report))
    cycles = cycles + int(report%cycles)
  end do
  call stencilmg_free(solver)

  largest = [maxval(w), maxval(abs(divergence()))]
  call MPI_Allreduce(MPI_IN_PLACE, largest, 2, MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD)
  if (rank == 0) print "(a, f7.5, a, es7.1, a, f4.1, a)", "the drop rises at ", largest(1), ", with a divergence of ", largest(2), &
    ", at ", real(cycles) / steps, " cycles a step"
  call MPI_Finalize()
  if (largest(2) > 1e-7_real64) error stop "the flow has a divergence"

contains

  function divergence()
    real(real64) :: divergence(n(1), n(2), n(3))
    divergence = (u(2:, :, :) - u(:n(1), :, :) + v(:, 2:, :) - v(:, :n(2), :) + w(:, :, 2:) - w(:, :, :n(3))) / h
  end function

  subroutine correct(velocity, axis)
    real(real64), intent(inout) :: velocity(:, :, :)
    integer, intent(in) :: axis
    flux = velocity
    call check(stencilmg_fluxes(solver, p(1:n(1), 1:n(2), 1:n(3)), axis, flux))
    velocity = velocity + dt * flux
  end subroutine

  !> All ranks get the same code.
  subroutine check(code)
    integer, intent(in) :: code
    if (code /= STENCILMG_OK) error stop stencilmg_message()
  end subroutine
end program
